/* Sums of multiples of rows in GF(256): by the processor's GFNI instructions, or else by ISA-L,
 * which uses them only from version 2.31 on. Rows and their parts are aligned to VECTOR.
 */
typedef unsigned char byte;
enum { VECTOR = 64, TABLE = 32 };

static byte PRODUCT[256][256], INVERSE[256];
static int with_gfni;
static void (*isal_expand)(int, int, byte *, byte *);
static void (*isal_encode)(int, int, int, byte *, byte **, byte **);
static void (*isal_update)(int, int, int, int, byte *, byte *, byte **);

/* Rows, each with a factor. `tables` and `parts` are room for ISA-L's arguments. */
typedef struct {
    int count, expanded;
    byte **rows, **parts, *tables, *factors;
} Terms;

static size_t terms_size(size_t most) { return most * (2 * sizeof(byte *) + TABLE + 1); }

static void place_terms(Terms *terms, byte *room, size_t most) {
    terms->tables = room;
    terms->rows = (byte **)(room + most * TABLE);
    terms->parts = terms->rows + most;
    terms->factors = (byte *)(terms->parts + most);
}

static inline void add_term(Terms *terms, byte *row, byte factor) {
    terms->rows[terms->count] = row;
    terms->factors[terms->count++] = factor;
    terms->expanded = 0;
}

static void prepare_for_isal(Terms *terms, Py_ssize_t start) {
    if (!terms->expanded++) isal_expand(terms->count, 1, terms->factors, terms->tables);
    for (int i = 0; i < terms->count; i++) terms->parts[i] = terms->rows[i] + start;
}

/* Multiplying by a constant is linear over GF(2), so it is a matrix of 8 by 8 bits. */
static uint64_t BIT_MATRIX[256];

#if defined(__x86_64__) && (__GNUC__ >= 11 || __clang_major__ >= 18)
#include <immintrin.h>
#define HAS_GFNI (__builtin_cpu_supports("gfni") && __builtin_cpu_supports("avx512bw"))
#define GFNI __attribute__((target("gfni,avx512f,avx512bw")))
#define FACTOR(i) _mm512_set1_epi64(BIT_MATRIX[terms->factors[i]])
#define AT(row) (*(__m512i *)((row) + at))
#define TIMES(factor, row) _mm512_gf2p8affine_epi64_epi8(AT(row), factor, 0)

GFNI static void gather_by_gfni(Terms *terms, byte *sum, Py_ssize_t start, Py_ssize_t stop) {
    int i = 0;
    for (; i + 4 <= terms->count; i += 4) {
        __m512i a = FACTOR(i), b = FACTOR(i + 1), c = FACTOR(i + 2), d = FACTOR(i + 3);
        byte *p = terms->rows[i], *q = terms->rows[i + 1];
        byte *r = terms->rows[i + 2], *s = terms->rows[i + 3];
        for (Py_ssize_t at = start; at < stop; at += VECTOR)
            AT(sum) ^= TIMES(a, p) ^ TIMES(b, q) ^ TIMES(c, r) ^ TIMES(d, s);
    }
    for (; i < terms->count; i++) {
        __m512i factor = FACTOR(i);
        byte *row = terms->rows[i];
        for (Py_ssize_t at = start; at < stop; at += VECTOR) AT(sum) ^= TIMES(factor, row);
    }
}

GFNI static void scatter_by_gfni(Terms *terms, byte *source, Py_ssize_t start, Py_ssize_t stop) {
    for (int i = 0; i < terms->count; i++) {
        __m512i factor = FACTOR(i);
        byte *row = terms->rows[i];
        for (Py_ssize_t at = start; at < stop; at += VECTOR) AT(row) ^= TIMES(factor, source);
    }
}
#else
#define HAS_GFNI 0
#define gather_by_gfni(...) abort()
#define scatter_by_gfni(...) abort()
#endif

/* Fills a part of `sum`, which is zero, with the sum of each row times its factor. */
static void gather(Terms *terms, byte *sum, Py_ssize_t start, Py_ssize_t stop) {
    if (with_gfni) return gather_by_gfni(terms, sum, start, stop);
    prepare_for_isal(terms, start);
    sum += start;
    isal_encode(stop - start, terms->count, 1, terms->tables, terms->parts, &sum);
}

/* Adds to a part of each row its factor times that part of `source`. */
static void scatter(Terms *terms, byte *source, Py_ssize_t start, Py_ssize_t stop) {
    if (with_gfni) return scatter_by_gfni(terms, source, start, stop);
    prepare_for_isal(terms, start);
    isal_update(stop - start, 1, terms->count, 0, terms->tables, source + start, terms->parts);
}

static byte inner_product(const byte *a, const byte *b, Py_ssize_t start, Py_ssize_t stop) {
    byte sum = 0;
    for (Py_ssize_t word = start; word < stop; word += 8) {
        if (!*(const uint64_t *)(a + word) || !*(const uint64_t *)(b + word)) continue;
        for (Py_ssize_t at = word; at < word + 8; at++) sum ^= PRODUCT[a[at]][b[at]];
    }
    return sum;
}

/* Takes the table of products, the addresses of three functions of ISA-L, and whether GFNI may be
 * used. Returns whether it will be. */
static PyObject *set_up(PyObject *module, PyObject *args) {
    const char *products;
    Py_ssize_t size;
    unsigned long long expand, encode, update;
    int may;
    if (!PyArg_ParseTuple(args, "y#KKKp", &products, &size, &expand, &encode, &update, &may))
        return NULL;
    if (size != sizeof PRODUCT) return PyErr_Format(PyExc_ValueError, "the table is not whole");
    memcpy(PRODUCT, products, size);
    isal_expand = (void *)(uintptr_t)expand;
    isal_encode = (void *)(uintptr_t)encode;
    isal_update = (void *)(uintptr_t)update;
    for (int a = 1; a < 256; a++) {
        INVERSE[a] = (byte *)memchr(PRODUCT[a], 1, 256) - PRODUCT[a];
        for (int from = 0; from < 8; from++)
            for (int to = 0; to < 8; to++)
                BIT_MATRIX[a] |= (uint64_t)(PRODUCT[a][1 << from] >> to & 1) << (8 * (7 - to) + from);
    }
    return PyBool_FromLong(with_gfni = may && HAS_GFNI);
}
