/* What a writer needs of a reader. */
#ifndef CLIENT_STREAM_READER_H
#define CLIENT_STREAM_READER_H

#include "client/failure.h"

/* Opens the reader, and gives a BLOCK.COPY of its blocks, to which more options can be added. */
blockq_status reader_begin_copy(blockq_reader *reader, const char *to, blockq_request **copy,
                                struct failure *failure);

#endif
