/*
 * The forms that records take in a file. Reading and writing stand side by side, because they must
 * agree: what format_encode accepts, the reader gives back byte for byte.
 */
#ifndef COMMON_RECORDS_FORMAT_H
#define COMMON_RECORDS_FORMAT_H

#include "common/buffer.h"
#include "common/records/envelope.h"
#include "common/status.h"

/* Why input cannot be read. The message names the cause, and each caller adds its own advice. */
enum flaw_kind {
    FLAW_OTHER, /* the message says all */
    FLAW_ENCODING,
    FLAW_NUL,
    FLAW_BINARY,
    FLAW_JSON,
    FLAW_SIZE,
    FLAW_NOT_ARRAY,
    FLAW_SEPARATOR, /* of CSV, like the next three */
    FLAW_HEADER,
    FLAW_ROW,
    FLAW_SHORT_ROW,
    FLAW_KIND_COUNT,
};

struct flaw {
    enum flaw_kind kind;
    struct error error; /* STATUS_OK while there is none */
};

/* Records a flaw as INVALID, and returns false. */
bool flaw_set(struct flaw *flaw, enum flaw_kind kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

enum read_outcome {
    READ_RECORD,
    READ_NEEDS_INPUT,
    READ_END,
    READ_FAILED, /* all records before the failure were given */
};

#define MIXED_ENCODINGS_HINT                                                                       \
    "as when files are joined, or PowerShell's >> adds to one; convert each part with iconv"

enum format_id {
    FORMAT_LINES,
    FORMAT_JSONL,
    FORMAT_RAW,
    FORMAT_NUL,
    FORMAT_BASE64,
    FORMAT_ENVELOPE,
    FORMAT_WHOLE, /* from here on they cannot be written */
    FORMAT_CSV,
    FORMAT_JSON,
    FORMAT_COUNT,
};

/* Choices for --format, indexed by id. */
extern const char *const FORMATS_TO_READ[];
extern const char *const FORMATS_TO_WRITE[];

/* A file is cut into pieces at the separator, and each piece stands for one record. */
struct format {
    enum format_id id;
    char separator;   /* only those that can be written have one */
    bool is_text;     /* the input is decoded first; but for CSV, its line ends become LF */
    bool skips_blank; /* a blank piece is no record */
    size_t piece_bytes_max;
};

const struct format *format_get(enum format_id id);

/* One that can be written, and holds any record that was read in this one. */
enum format_id format_for_writing(enum format_id id);

/* Refuses a NUL, and bytes that are not UTF-8. */
enum status format_check_text(struct slice text, struct flaw *flaw);

/* Takes off a piece what is no part of its record. False if it holds no record. */
bool format_trim(const struct format *format, struct slice *piece);

/*
 * Checks a trimmed piece, and turns it into its record, which may then live in `scratch`. Only
 * FORMAT_ENVELOPE sets `envelope`.
 */
enum status format_decode(const struct format *format, struct slice *piece,
                          struct envelope *envelope, struct buffer *scratch, struct flaw *flaw);

/*
 * Appends a record and the separator; only FORMAT_ENVELOPE keeps the rest of the envelope. INVALID,
 * and nothing, if the record would read back differently.
 */
enum status format_encode(const struct format *format, const struct envelope *envelope,
                          struct buffer *out, struct error *error);

#endif
