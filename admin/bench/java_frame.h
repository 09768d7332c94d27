/* Requests spelled as the Java client spells them, so that a broker's header scan is measured on what it will meet. */
#pragma once

#include "remoting/wire/frame.h"

/* Appends `request` with a JSON header. `added` are further fields, or NULL. */
void java_frame_encode(const struct frame *request, const struct fields *added, struct buffer *out);
