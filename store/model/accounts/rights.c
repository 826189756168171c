#include "store/model/accounts/rights.h"

#include <stdio.h>

/* By the position of their bit. */
static const char *const NAMES[] = {"read", "write",   "consume", "admin",
                                    "push", "monitor", "operate"};

static unsigned right_named(struct slice word)
{
    for (unsigned i = 0; i < COUNT_OF(NAMES); i++) {
        if (slice_is_word(word, NAMES[i])) {
            return 1U << i;
        }
    }
    return 0;
}

bool rights_parse(struct slice text, unsigned *rights)
{
    *rights = 0;
    for (size_t start = 0, end = 0; end <= text.size; end++) {
        if (end == text.size || text.data[end] == ',') {
            unsigned right = right_named(slice_at(text.data + start, end - start));
            if (right == 0) {
                return false;
            }
            *rights |= right;
            start = end + 1;
        }
    }
    return true;
}

struct rights_text rights_format(unsigned rights, const char *separator)
{
    struct rights_text text = {0};
    for (unsigned i = 0; i < COUNT_OF(NAMES); i++) {
        size_t used = strlen(text.text);
        if ((rights & 1U << i) != 0) {
            snprintf(text.text + used, sizeof text.text - used, "%s%s", used > 0 ? separator : "",
                     NAMES[i]);
        }
    }
    return text;
}
