#include "store/model/blocks/note.h"

#include <assert.h>
#include <inttypes.h>

#include "common/text.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"

static void code_note(struct codec *codec, void *subject)
{
    struct note *note = subject;
    codec_bytes(codec, note->reason, &note->reason_size, sizeof note->reason);
    if (note->origin.is_brief) {
        return;
    }
    codec_name(codec, &note->origin.name);
    codec_number(codec, &note->origin.version);
    codec_number(codec, &note->origin.source.block);
    codec_number(codec, &note->origin.source.deliveries);
}

void note_load(struct change *change, const struct version *version, const struct block *block,
               struct note *note)
{
    struct row row;
    *note = (struct note){0};
    if (block->has_note && engine_get(change->engine, key_note(version->id, block->id), &row) &&
        !row.damaged) {
        row_decode(change, TABLE_NOTES, &row, code_note, note);
    }
    if (block->source.version_id == 0) {
        return;
    }

    struct version source;
    note->origin = (struct origin){.source = block->source, .is_brief = true};
    if (version_load(change, block->source.version_id, &source)) {
        note->origin.name = source.name;
        note->origin.version = source.number;
    }
}

void note_load_part(struct change *change, struct block_ref ref, const struct part *part,
                    struct note *note)
{
    note_load(change, ref.version, ref.block, note);
    if (!part->is_rest) {
        note_set_reason(note, slice_at(part->reason, part->reason_size));
    }
}

void note_set_reason(struct note *note, struct slice reason)
{
    reason = text_clip(reason, sizeof note->reason);
    note->reason_size = reason.size;
    if (reason.size > 0) {
        memcpy(note->reason, reason.data, reason.size);
    }
}

static size_t note_bytes(const struct note *note)
{
    return note->reason_size + (note->origin.is_brief ? 0 : note->origin.name.size);
}

void note_save(struct change *change, struct version *version, struct block *block,
               struct note *note)
{
    if (note->origin.is_brief) {
        block->source = change->writes_format_2 ? note->origin.source : (struct source){0};
    }
    if (block->has_note || note_bytes(note) > 0) {
        block->has_note = true;
        version_save_row(change, version, key_note(version->id, block->id), code_note, note);
    }
}

bool note_has_room(struct change *change, struct slice name, size_t bytes)
{
    struct error refusal;
    return change_has_room(change, bytes) &&
           quota_admits(change, QUOTA_DISK, name, bytes, &refusal);
}

void note_fit(struct change *change, struct slice name, struct note *note,
              const struct note *earlier)
{
    if (note_bytes(note) <= note_bytes(earlier) || note_has_room(change, name, note_bytes(note))) {
        return;
    }

    struct slice reason = note_reason(note);
    note->reason_size = 0;
    note->origin.is_brief = note->origin.is_brief || note_bytes(note) > note_bytes(earlier);
    assert(note_bytes(note) <= note_bytes(earlier));
    note->reason_size = text_clip(reason, note_bytes(earlier) - note_bytes(note)).size;
}

void part_set_reason(struct change *change, struct block_ref ref, struct part *part,
                     struct slice reason)
{
    struct note earlier;
    note_load_part(change, ref, part, &earlier);
    struct note note = earlier;
    note_set_reason(&note, reason);
    note_fit(change, name_slice(&ref.version->name), &note, &earlier);
    if (part->is_rest) {
        note_save(change, ref.version, ref.block, &note);
    } else {
        part->reason_size = note.reason_size;
        memcpy(part->reason, note.reason, note.reason_size);
    }
}

void part_park(struct change *change, struct block_ref ref, struct part *part, const char *reason)
{
    if (change_failed(change)) {
        return;
    }
    change_warn(change, "parked %sblock %" PRIu64 " of '%.*s' version %" PRIu64 ": %s",
                part->count < ref.block->records_left ? "records of " : "", ref.block->id,
                NAME_ARGS(ref.version->name), ref.version->number, reason);

    part->progress.state = BLOCK_PARKED;
    part->progress.due_us = 0;
    part->progress.lease = (struct lease){0};
    part_set_reason(change, ref, part, slice_of(reason));
    part_save(change, ref, part);
}
