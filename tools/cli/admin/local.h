/* Include frame/report.h instead. */
#include "store/segment/address.h"
#include "tools/cli/frame/command.h"
#include "tools/cli/frame/report.h"
