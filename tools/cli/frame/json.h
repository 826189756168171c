/* Include frame/result.h instead. */
#include "tools/cli/frame/result.h"
