"""When this process imported this package."""

import time

#: In seconds since 1970.
PACKAGE_IMPORTED_AT = time.time()
