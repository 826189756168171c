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
    FLAW_KIND_COUNT,
};

struct flaw {
    enum flaw_kind kind;
    struct error error; /* STATUS_OK while there is none */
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
    FORMAT_WHOLE, /* last, as it cannot be written */
};

/* Choices for --format, indexed by id. */
extern const char *const FORMATS_TO_READ[];
extern const char *const FORMATS_TO_WRITE[];

/* A file is cut into pieces at the separator, and each piece stands for one record. */
struct format {
    enum format_id id;
    char separator;   /* FORMAT_WHOLE has none */
    bool is_text;     /* the input is decoded first, and its line ends become LF */
    bool skips_blank; /* a blank piece is no record */
    size_t piece_bytes_max;
};

const struct format *format_get(enum format_id id);

/* Takes off a piece what is no part of its record. False if it holds no record. */
bool format_trim(const struct format *format, struct slice *piece);

/*
 * Checks a trimmed piece, and turns it into its record, which may then live in `scratch`. Only
 * FORMAT_ENVELOPE sets `envelope`.
 */
enum status format_decode(const struct format *format, struct slice *piece,
                          struct envelope *envelope, struct buffer *scratch, struct flaw *flaw);

/* Appends a record and the separator. INVALID, and nothing, if it would read back differently. */
enum status format_encode(const struct format *format, struct slice record, struct buffer *out,
                          struct error *error);

#endif
