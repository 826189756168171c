#include "store/model/rows/codec.h"

#include <assert.h>

#define ROW_BYTES_MAX    (40 * KIB)
#define NUMBER_BYTES_MAX 10
#define DIGIT_BITS       7
#define MORE_DIGITS      0x80U

static size_t bytes_left(const struct codec *codec)
{
    return (size_t)(codec->end - codec->next);
}

static uint64_t read_number(struct codec *codec)
{
    unsigned char *next = codec->next;
    uint64_t number = 0;
    const unsigned char *end = next + smaller(bytes_left(codec), NUMBER_BYTES_MAX);
    for (unsigned shift = 0; next < end; shift += DIGIT_BITS) {
        unsigned char digit = *next++;
        number |= (uint64_t)(digit & CODEC_DIGIT_MAX) << shift;
        if ((digit & MORE_DIGITS) == 0) {
            break;
        }
    }
    codec->next = next;
    return number;
}

static void write_number(struct codec *codec, uint64_t number)
{
    assert(bytes_left(codec) >= NUMBER_BYTES_MAX);
    unsigned char *next = codec->next;
    for (; number > CODEC_DIGIT_MAX; number >>= DIGIT_BITS) {
        *next++ = (unsigned char)(number | MORE_DIGITS);
    }
    *next++ = (unsigned char)number;
    codec->next = next;
}

void codec_long_number(struct codec *codec, uint64_t *number)
{
    if (codec->reading) {
        *number = read_number(codec);
    } else {
        write_number(codec, *number);
    }
}

void codec_numbers(struct codec *codec, uint64_t *numbers, size_t count)
{
    uint64_t stored = count;
    codec_number(codec, &stored);
    size_t present = smaller(stored, count);
    for (size_t i = 0; i < present; i++) {
        codec_number(codec, &numbers[i]);
    }
    for (size_t i = present; i < count; i++) {
        numbers[i] = 0;
    }
}

void codec_slice(struct codec *codec, struct slice *bytes)
{
    if (codec->reading) {
        uint64_t size = read_number(codec);
        *bytes = slice_at(codec->next, smaller(size, bytes_left(codec)));
    } else {
        write_number(codec, bytes->size);
        assert(bytes->size <= bytes_left(codec));
        if (bytes->size > 0) {
            memcpy(codec->next, bytes->data, bytes->size);
        }
    }
    codec->next += bytes->size;
}

void codec_bytes(struct codec *codec, char *bytes, size_t *size, size_t capacity)
{
    struct slice coded = slice_at(bytes, codec->reading ? 0 : *size);
    codec_slice(codec, &coded);
    if (codec->reading) {
        *size = smaller(coded.size, capacity);
        memcpy(bytes, coded.data, *size);
    }
}

void codec_period(struct codec *codec, struct period *period)
{
    codec_number(codec, &period->from);
    codec_number(codec, &period->until);
}

void codec_name(struct codec *codec, struct name *name)
{
    codec_bytes(codec, name->bytes, &name->size, sizeof name->bytes);
}

void code_number(struct codec *codec, void *subject)
{
    codec_number(codec, subject);
}

bool row_check(struct change *change, enum table table, const struct row *row)
{
    return !row->damaged ||
           change_fail(change, STATUS_CORRUPT, "a row of the store's %s table is damaged",
                       table_name(table));
}

bool row_decode(struct change *change, enum table table, const struct row *row, coder code,
                void *subject)
{
    if (!row_check(change, table, row)) {
        return false;
    }
    unsigned char *start = (unsigned char *)row->value.data;
    code(&(struct codec){.reading = true, .next = start, .end = start + row->value.size}, subject);
    return true;
}

bool row_load(struct change *change, struct key key, coder code, void *subject)
{
    struct row row;
    return engine_get_at(change->engine, &key, &row) &&
           row_decode(change, key.table, &row, code, subject);
}

void row_save(struct change *change, struct key key, coder code, void *subject)
{
    unsigned char output[ROW_BYTES_MAX];
    struct codec codec = {.next = output, .end = output + sizeof output};
    code(&codec, subject);
    engine_put_at(change->engine, &key, slice_at(output, (size_t)(codec.next - output)));
}
