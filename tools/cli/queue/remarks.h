/* Include queue/settings.h instead. */
#include "tools/cli/queue/settings.h"
#define remarks_on_push settings_warn_for_push
