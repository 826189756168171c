/* Include frame/report.h instead. */
#include "tools/cli/frame/report.h"
