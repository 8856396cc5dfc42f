#include "page/cover.h"

#include "access/xlog.h"

#include "page/dirty.h"

/* By buffer. It counts only while the page still has this recLSN. */
typedef struct Cover
{
    Lsn rec_lsn;
    XLogRecPtr redo_pointer; /* the server's when the whole page was logged, or zero */
    int bytes_spent;
} Cover;

typedef struct CoverState
{
    /* The newest that any change has been logged under. The server publishes it a little later. */
    pg_atomic_uint64 redo_pointer;
    Cover covers[FLEXIBLE_ARRAY_MEMBER];
} CoverState;

static CoverState *state;

static const Cover *
cover_of(const TablePage *page)
{
    const Cover *cover = &state->covers[page->buffer - 1];

    return cover->rec_lsn != NO_LSN && cover->rec_lsn == dirty_page_rec_lsn(page) ? cover : NULL;
}

bool
cover_holds(const TablePage *page)
{
    const Cover *cover = cover_of(page);

    return cover && cover->redo_pointer >= GetRedoRecPtr() &&
           cover->redo_pointer >= pg_atomic_read_u64(&state->redo_pointer);
}

int
cover_bytes_spent(const TablePage *page)
{
    const Cover *cover = cover_of(page);

    return cover ? cover->bytes_spent : 0;
}

void
cover_note_change(const TablePage *page, XLogRecPtr whole_page_end, int bytes_spent)
{
    Cover *cover = &state->covers[page->buffer - 1];
    uint64 known = pg_atomic_read_u64(&state->redo_pointer);
    XLogRecPtr redo_pointer;
    bool images_wanted;

    /* Our insert into the WAL has just brought this up to date. */
    GetFullPageWriteInfo(&redo_pointer, &images_wanted);
    while (known < redo_pointer &&
           !pg_atomic_compare_exchange_u64(&state->redo_pointer, &known, redo_pointer))
        continue;

    /* A second insert, such as the server's own image, may have brought a later pointer. */
    if (whole_page_end > redo_pointer)
        *cover = (Cover){dirty_page_rec_lsn(page), redo_pointer};
    else if (bytes_spent > 0)
    {
        if (cover_of(page) == NULL)
            *cover = (Cover){dirty_page_rec_lsn(page)};
        cover->bytes_spent += bytes_spent;
    }
}

static Size
area_size(void)
{
    return add_size(offsetof(CoverState, covers), mul_size(NBuffers, sizeof(Cover)));
}

static void
area_attach(void *memory)
{
    state = memory;
    pg_atomic_init_u64(&state->redo_pointer, InvalidXLogRecPtr);
}

const SharedArea cover_area = {"walrec page cover", area_size, area_attach};
