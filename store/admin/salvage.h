/* Copies all that can be read from a damaged data folder into a new one. */
#ifndef STORE_ADMIN_SALVAGE_H
#define STORE_ADMIN_SALVAGE_H

#include "store/findings.h"

/* Never changes `from`. What was lost, or had to be repaired, is reported to the findings. */
enum status salvage(const char *from, const char *to, struct findings *findings,
                    struct error *error);

#endif
