#include "tools/cli/frame/suggest.h"

#include <ctype.h>

#define WORD_BYTES_MAX   32
#define DISTANCE_MAX     2
#define PREFIX_BYTES_MIN 3

/* How many insertions, deletions, replacements and swaps of neighbours turn one into the other. */
static size_t edit_distance(struct slice a, struct slice b)
{
    size_t cost[WORD_BYTES_MAX + 1][WORD_BYTES_MAX + 1] = {0};

    for (size_t i = 0; i <= a.size; i++) {
        for (size_t j = 0; j <= b.size; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            bool differs = tolower((unsigned char)a.data[i - 1]) != b.data[j - 1];
            cost[i][j] = smaller(cost[i - 1][j], cost[i][j - 1]) + 1;
            cost[i][j] = smaller(cost[i][j], cost[i - 1][j - 1] + differs);
            if (i > 1 && j > 1 && a.data[i - 1] == b.data[j - 2] &&
                a.data[i - 2] == b.data[j - 1]) {
                cost[i][j] = smaller(cost[i][j], cost[i - 2][j - 2] + 1);
            }
        }
    }
    return cost[a.size][b.size];
}

void suggestion_offer(struct suggestion *suggestion, const char *candidate)
{
    struct slice typed = suggestion->typed;
    struct slice word = slice_of(candidate);
    if (typed.size > WORD_BYTES_MAX || word.size > WORD_BYTES_MAX) {
        return;
    }

    size_t distance = edit_distance(typed, word);
    bool close = distance <= DISTANCE_MAX && distance * 2 < larger(typed.size, word.size);
    bool abbreviated = typed.size >= PREFIX_BYTES_MIN && slice_starts_with(word, typed);
    if ((close || abbreviated) && (suggestion->best == NULL || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}

void suggestion_prefer_synonym(struct suggestion *suggestion)
{
    static const struct {
        const char *typed;
        const char *meant;
    } SYNONYMS[] = {
        {"add", "push"},          {"consume", "work"},  {"produce", "push"}, {"pub", "push"},
        {"publish", "push"},      {"reserve", "lease"}, {"delete", "rm"},    {"enqueue", "push"},
        {"list", "ls"},           {"pop", "lease"},     {"queues", "ls"},    {"send", "push"},
        {"version", "--version"},
    };
    for (size_t i = 0; i < COUNT_OF(SYNONYMS); i++) {
        if (slice_is_word(suggestion->typed, SYNONYMS[i].typed)) {
            suggestion->best = SYNONYMS[i].meant;
        }
    }
}
