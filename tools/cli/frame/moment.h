/* Include frame/option.h instead. */
#include "tools/cli/frame/option.h"
#define moment_text timestamp_text
