#include "tools/cli/files/pairs.h"

#include "tools/cli/frame/report.h"

enum exit_code pair_take(char *const **words, struct pair *pair)
{
    const char *word = *(*words)++;
    const char *key_end = strchrnul(word, '=');
    *pair = (struct pair){.key = slice_at(word, (size_t)(key_end - word)), .value = ""};
    if (*key_end != '=' && **words == NULL) {
        return report_failure(EXIT_USAGE, "'%s' has no value; write KEY=VALUE", word);
    }
    pair->value = *key_end == '=' ? key_end + 1 : *(*words)++;
    return EXIT_OK;
}

enum exit_code pairs_add(blockq_request *request, const char *keyword, char *const *words)
{
    if (*words != NULL) {
        blockq_request_add_text(request, keyword);
    }
    while (*words != NULL) {
        struct pair pair;
        enum exit_code code = pair_take(&words, &pair);
        if (code != EXIT_OK) {
            blockq_request_free(request);
            return code;
        }
        blockq_request_add_bytes(request, pair.key.data, pair.key.size);
        blockq_request_add_text(request, pair.value);
    }
    return EXIT_OK;
}
