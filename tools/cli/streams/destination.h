/* Include transfer/stream.h instead. */
#include "tools/cli/transfer/stream.h"
