/* The rights that a token can have, and their names. */
#ifndef STORE_MODEL_ACCOUNTS_RIGHTS_H
#define STORE_MODEL_ACCOUNTS_RIGHTS_H

#include "common/slice.h"

/* These bits are stored. Admin includes the others. */
enum right {
    RIGHT_READ = 1,
    RIGHT_WRITE = 2,
    RIGHT_CONSUME = 4,
    RIGHT_ADMIN = 8,
    RIGHT_PUSH = 16,
    RIGHT_MONITOR = 32,
    RIGHT_OPERATE = 64,

    RIGHTS_OF_FORMAT_2 = RIGHT_PUSH | RIGHT_MONITOR | RIGHT_OPERATE,
    RIGHT_ANY = RIGHT_READ | RIGHT_WRITE | RIGHT_CONSUME | RIGHT_ADMIN | RIGHTS_OF_FORMAT_2,
    RIGHT_ANY_BUT_PUSH = RIGHT_ANY & ~RIGHT_PUSH,
};

struct rights_text {
    char text[sizeof "read or write or consume or admin or push or monitor or operate"];
};

/* Reads a list such as "read,write". False on anything else. */
bool rights_parse(struct slice text, unsigned *rights);
struct rights_text rights_format(unsigned rights, const char *separator);

#endif
