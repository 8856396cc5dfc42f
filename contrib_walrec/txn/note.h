/* What a transaction logs for history beside its changes: facts that no row's chain shows. */
#ifndef WALREC_TXN_NOTE_H
#define WALREC_TXN_NOTE_H

#include "log/record.h"

/* Stored on disk. The comments name the subject, then the object. */
typedef enum NoteKind
{
    NOTE_COMMIT_TIME,   /* the time */
    NOTE_TABLE_CREATED, /* the table; its file's number */
    NOTE_FILE_REPLACED, /* the table, or its stand-in during a rewrite; the new file's number */
    NOTE_CHILD_CHANGED, /* the parent; a child that has come or gone, with its rows */
    NOTE_DATABASE_CREATED,
    NOTE_REVERT, /* the transaction that this one takes back */
    NOTE_KIND_LIMIT
} NoteKind;

typedef struct Note
{
    NoteKind kind;
    uint64 subject;
    Oid object;
    Oid database;
    Oid tablespace; /* of a file */
} Note;

#define NOTE_MAX_SIZE 32

/* Returns the record's data, which it writes to a buffer of NOTE_MAX_SIZE. */
static inline Bytes
note_encode(Note note, char *buffer)
{
    char *out = put_varint(put_varint(buffer, note.kind), note.subject);

    if (note.kind != NOTE_COMMIT_TIME)
        out = put_varint(put_varint(put_varint(out, note.object), note.database), note.tablespace);
    return (Bytes){buffer, (int) (out - buffer)};
}

static inline Note
note_decode(const LogRecord *record)
{
    ByteReader in = byte_reader(record->data);
    Note note;

    note.kind = take_varint(&in);
    note.subject = take_varint(&in);
    note.object = take_varint(&in);
    note.database = take_varint(&in);
    note.tablespace = take_varint(&in);
    return note;
}

static inline const char *
note_kind_words(NoteKind kind)
{
    static const char *const words[NOTE_KIND_LIMIT] = {
        [NOTE_COMMIT_TIME] = "the time of the commit",
        [NOTE_TABLE_CREATED] = "that a table is created",
        [NOTE_FILE_REPLACED] = "that a table gets a new file",
        [NOTE_CHILD_CHANGED] = "that a partition or child comes or goes",
        [NOTE_DATABASE_CREATED] = "that a database is created",
        [NOTE_REVERT] = "that a transaction is reverted",
    };

    return kind < NOTE_KIND_LIMIT ? words[kind] : "something unknown";
}

#endif
