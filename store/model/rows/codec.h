/*
 * Turns structs into rows and back. One function lists a struct's fields, and serves both ways,
 * so the two cannot disagree. Numbers take seven bits a byte. A field past a row's end reads as
 * zero, which lets a later format add fields at the end.
 */
#ifndef STORE_MODEL_ROWS_CODEC_H
#define STORE_MODEL_ROWS_CODEC_H

#include "common/slice.h"
#include "store/engine/engine.h"
#include "store/model/rows/name.h"

/* From one commit time up to, and without, another. A zeroed one is empty. */
struct period {
    uint64_t from;
    uint64_t until;
};

static inline bool period_covers(struct period period, uint64_t time)
{
    return period.from <= time && time < period.until;
}

/* Makes the period the smallest that also covers the other. */
static inline void period_widen(struct period *period, struct period other)
{
    if (other.from < other.until) {
        period->from = period->until == 0 ? other.from : smaller(period->from, other.from);
        period->until = larger(period->until, other.until);
    }
}

#define CODEC_DIGIT_MAX 0x7FU

/* A position in a row that is being read or written. */
struct codec {
    bool reading;
    unsigned char *next;
    unsigned char *end;
};

typedef void (*coder)(struct codec *codec, void *subject);

void codec_long_number(struct codec *codec, uint64_t *number);

/* Every command runs this for dozens of fields, most of which take one byte. */
static inline void codec_number(struct codec *codec, uint64_t *number)
{
    unsigned char *next = codec->next;
    if (next == codec->end || (codec->reading ? *next : *number) > CODEC_DIGIT_MAX) {
        codec_long_number(codec, number);
        return;
    }

    codec->next = next + 1;
    if (codec->reading) {
        *number = *next;
    } else {
        *next = (unsigned char)*number;
    }
}

static inline void codec_flag(struct codec *codec, bool *flag)
{
    uint64_t number = !codec->reading && *flag;
    codec_number(codec, &number);
    *flag = number != 0;
}

/* For the fields at a row's end, which then take no space unless the subject has them. */
static inline bool codec_has_tail(const struct codec *codec, bool subject_has_it)
{
    return codec->reading ? codec->next < codec->end : subject_has_it;
}

/* With their count, so that the array can grow too. */
void codec_numbers(struct codec *codec, uint64_t *numbers, size_t count);

void codec_bytes(struct codec *codec, char *bytes, size_t *size, size_t capacity);
void codec_name(struct codec *codec, struct name *name);
void codec_period(struct codec *codec, struct period *period);

/* A slice that is read points into the row. */
void codec_slice(struct codec *codec, struct slice *bytes);

/* The coder of a row that is one uint64_t. */
void code_number(struct codec *codec, void *subject);

/* Both fail the change with CORRUPT if the row is damaged. */
bool row_check(struct change *change, enum table table, const struct row *row);
bool row_decode(struct change *change, enum table table, const struct row *row, coder code,
                void *subject);

/* False if the row is missing or damaged; the subject is then untouched. */
bool row_load(struct change *change, struct key key, coder code, void *subject);

void row_save(struct change *change, struct key key, coder code, void *subject);

#endif
