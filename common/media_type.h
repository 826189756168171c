/* Media types as HTTP writes them: "text/html; charset=utf-8". */
#ifndef COMMON_MEDIA_TYPE_H
#define COMMON_MEDIA_TYPE_H

#include "common/slice.h"

/* The properties of a version that say what its bytes are. */
#define PROPERTY_TYPE             "content-type"
#define PROPERTY_CHARSET          "encoding"
#define PROPERTY_CONTENT_ENCODING "content-encoding"

/* It points into the text. What is missing is empty. */
struct media_type {
    struct slice essence; /* type and subtype */
    struct slice charset;
    bool has_other_parameters;
};

struct media_type media_type_parse(struct slice text);

/* application/json, or a type that ends in +json. */
bool media_type_is_json(struct media_type type);

/* JSON values, one a line. */
bool media_type_is_json_lines(struct media_type type);

#endif
