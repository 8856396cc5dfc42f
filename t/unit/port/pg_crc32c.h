/* Hides the server's header, whose functions differ with the processor and live in the server. */
#ifndef WALREC_UNIT_PG_CRC32C_H
#define WALREC_UNIT_PG_CRC32C_H

typedef uint32 pg_crc32c;

extern pg_crc32c unit_crc32c(pg_crc32c crc, const void *data, size_t size);

#define INIT_CRC32C(crc) ((crc) = 0xFFFFFFFF)
#define COMP_CRC32C(crc, data, size) ((crc) = unit_crc32c(crc, data, size))
#define FIN_CRC32C(crc) ((crc) ^= 0xFFFFFFFF)

#endif
