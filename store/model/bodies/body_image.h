/* A body as the one run of bytes that its chunks make, for backups and salvage. */
#ifndef STORE_MODEL_BODIES_BODY_IMAGE_H
#define STORE_MODEL_BODIES_BODY_IMAGE_H

#include "common/buffer.h"
#include "store/model/bodies/body.h"

/* Appends it to `image`. False on damage. */
bool body_read_image(struct change *change, const struct body *body, struct buffer *image);

/* Stores it under the body's id. False if it is not the image of such a body. */
bool body_write_image(struct change *change, const struct body *body, struct slice image);

/* Describes a body from its chunks alone. False unless it is whole. */
bool body_recognize(struct change *change, uint64_t id, struct body *body);

#endif
