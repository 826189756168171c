/* Include frame/command.h instead. */
#include "tools/cli/frame/command.h"
