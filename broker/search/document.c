#include "broker/search/document.h"

#include <stdio.h>

#include "common/media_type.h"
#include "store/model/zones/zone.h"

#define INDEXED_BLOCKS_MAX 65536

static struct slice property(const struct meta *meta, const char *key)
{
    for (size_t i = 0; i < meta->count; i++) {
        if (slice_equal(meta->properties[i].key, slice_of(key))) {
            return meta->properties[i].value;
        }
    }
    return slice_of("");
}

enum text_kind document_kind(const struct meta *meta)
{
    struct media_type type = media_type_parse(property(meta, PROPERTY_TYPE));
    struct slice encoding = property(meta, PROPERTY_CONTENT_ENCODING);
    struct slice family = slice_at(type.essence.data, smaller(type.essence.size, strlen("text/")));

    if (encoding.size > 0 && !slice_is_word(encoding, "identity")) {
        return TEXT_NONE;
    }
    if (type.essence.size == 0) {
        return TEXT_UNDECLARED;
    }
    if (slice_is_word(type.essence, "text/html") ||
        slice_is_word(type.essence, "application/xhtml+xml")) {
        return TEXT_MARKUP;
    }
    if (media_type_is_json(type) || media_type_is_json_lines(type)) {
        return TEXT_JSON;
    }
    return slice_is_word(family, "text/") ? TEXT_PLAIN : TEXT_NONE;
}

static bool is_wanted(struct change *change, struct slice name, const struct meta *meta)
{
    struct slice value = property(meta, PROPERTY_INDEX);
    if (value.size == 0) {
        return zone_setting(change, name, SETTING_INDEX) != 0;
    }
    return slice_is_word(value, "1") || slice_is_word(value, "true");
}

bool document_describe(struct change *change, struct document *document, struct view *view)
{
    struct view_spec place = {
        .name = name_slice(&document->name), .version = ANY_VERSION, .at = NOW};
    struct meta meta;
    document->stamp = (struct stamp){0};
    if (!view_open(change, place, view) || !version_is_described(&view->version) ||
        !meta_load(change, view, &meta)) {
        return false;
    }

    struct slice charset = property(&meta, PROPERTY_CHARSET);
    if (charset.size == 0) {
        charset = media_type_parse(property(&meta, PROPERTY_TYPE)).charset;
    }
    snprintf(document->charset, sizeof document->charset, "%.*s", (int)charset.size,
             charset.size > 0 ? charset.data : "");
    document->kind = document_kind(&meta);
    if (document->kind == TEXT_NONE || !is_wanted(change, place.name, &meta)) {
        return false;
    }

    document->stamp = (struct stamp){view->version.id, view->version.updated_time};
    return true;
}

bool document_read(struct change *change, struct document *document, uint64_t work_max)
{
    struct buffer *bytes = &document->bytes;
    struct stamp begun = document->stamp;
    struct view view;
    struct block block;
    if (!document_describe(change, document, &view) ||
        (document->blocks_read > 0 && !stamp_equal(begun, document->stamp))) {
        document->is_missing = false;
        return true;
    }

    while (document->blocks_read < INDEXED_BLOCKS_MAX && bytes->size < INDEXED_BYTES_MAX &&
           view_step(change, &view, &document->next_block, &block) == VIEW_BLOCK) {
        size_t size = smaller(block.body.bytes, INDEXED_BYTES_MAX - bytes->size);
        char *space = buffer_extend(bytes, size);
        if (bytes->failed) {
            change_fail_no_memory(change);
        } else if (size > 0 && !body_read_range(change, &block.body, 0, space, size)) {
            block_fail_damaged(change, &view.version, &block);
        }
        document->blocks_read++;
        if (change_work(change) >= work_max) {
            return false;
        }
    }
    return true;
}
