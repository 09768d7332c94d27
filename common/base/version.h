/* The release number, from configure.ac. */
#pragma once

extern const char product_version[];
