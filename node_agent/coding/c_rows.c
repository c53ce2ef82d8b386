/* The rows of kernel.py's CompiledMatrix. Each method does what Matrix's of the same name does.
 *
 * A row is cut into at most 64 chunks, and has a bit for each chunk that may be other than zero.
 * Only those are worked on, so a packet of one session costs nothing for the other sessions.
 * A row without any bit may never have been written, and is not read.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

#include "c_arithmetic.h"

typedef struct {
    PyObject_HEAD
    Py_ssize_t height, width, stride, chunk;
    void *memory;
    byte *rows, *result;
    uint64_t *used;
    Terms terms;
} Rows;

static byte *row_at(Rows *self, Py_ssize_t index) { return self->rows + index * self->stride; }

static uint64_t chunks_of(Rows *self, const byte *row) {
    uint64_t used = 0;
    for (Py_ssize_t at = 0, chunk = 0; at < self->stride; chunk++) {
        Py_ssize_t stop = Py_MIN(at + self->chunk, self->stride);
        while (at < stop && !*(const uint64_t *)(row + at)) at += 8;
        used |= (uint64_t)(at < stop) << chunk;
        at = stop;
    }
    return used;
}

/* Takes the first run of bits out of `used`, and gives the bytes that it stands for. */
static void take_run(Rows *self, uint64_t *used, Py_ssize_t *start, Py_ssize_t *stop) {
    uint64_t carried = *used + (*used & -*used);
    *start = __builtin_ctzll(*used) * self->chunk;
    *stop = carried ? Py_MIN(__builtin_ctzll(carried) * self->chunk, self->stride) : self->stride;
    *used &= carried;
}

/* Leaves the combination in `result`, but for chunks that end before `skip`. */
static void combine_rows(Rows *self, const byte *factors, Py_ssize_t count, Py_ssize_t skip) {
    Terms *terms = &self->terms;
    uint64_t used = 0;
    terms->count = 0;
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!factors[i] || !self->used[i]) continue;
        used |= self->used[i];
        add_term(terms, row_at(self, i), factors[i]);
    }
    memset(self->result, 0, self->stride);
    used &= ~(uint64_t)0 << skip / self->chunk;
    for (Py_ssize_t start, stop; used;) {
        take_run(self, &used, &start, &stop);
        gather(terms, self->result, start, stop);
    }
}

static int is_within(Py_ssize_t value, Py_ssize_t least, Py_ssize_t most) {
    if (least <= value && value <= most) return 1;
    if (!PyErr_Occurred())
        PyErr_Format(PyExc_ValueError, "%zd is not between %zd and %zd", value, least, most);
    return 0;
}

static int number(PyObject *object, Py_ssize_t least, Py_ssize_t most, Py_ssize_t *value) {
    return is_within(*value = PyLong_AsSsize_t(object), least, most);
}

static int string(PyObject *object, Py_ssize_t least, Py_ssize_t most, byte **at, Py_ssize_t *size) {
    return !PyBytes_AsStringAndSize(object, (char **)at, size) && is_within(*size, least, most);
}

static int is_list(PyObject *object) {
    if (!PyList_Check(object)) PyErr_SetString(PyExc_TypeError, "a list is needed");
    return PyList_Check(object);
}

#define METHOD(name) static PyObject *name(Rows *self, PyObject *const *args, Py_ssize_t given)

METHOD(make_identity) {
    if (!is_within(self->width, self->height, self->height)) return NULL;
    memset(self->rows, 0, self->height * self->stride);
    for (Py_ssize_t i = 0; i < self->height; i++) {
        row_at(self, i)[i] = 1;
        self->used[i] = (uint64_t)1 << i / self->chunk;
    }
    Py_RETURN_NONE;
}

METHOD(put) {
    Py_ssize_t index, size;
    byte *row;
    if (!is_within(given, 2, 2) || !number(args[0], 0, self->height - 1, &index) ||
        !string(args[1], self->width, self->width, &row, &size))
        return NULL;
    memcpy(row_at(self, index), row, size);
    memset(row_at(self, index) + size, 0, self->stride - size);
    self->used[index] = chunks_of(self, row_at(self, index));
    Py_RETURN_NONE;
}

METHOD(row) {
    Py_ssize_t index;
    if (!is_within(given, 1, 1) || !number(args[0], 0, self->height - 1, &index)) return NULL;
    if (!self->used[index]) memset(row_at(self, index), 0, self->stride);
    return PyBytes_FromStringAndSize((char *)row_at(self, index), self->width);
}

METHOD(at) {
    Py_ssize_t index, column;
    if (!is_within(given, 2, 2) || !number(args[0], 0, self->height - 1, &index) ||
        !number(args[1], 0, self->width - 1, &column))
        return NULL;
    return PyLong_FromLong(self->used[index] ? row_at(self, index)[column] : 0);
}

METHOD(pick) {
    Py_ssize_t start, stop, column;
    if (!is_within(given, 3, 3) || !number(args[0], 0, self->height, &start) ||
        !number(args[1], start, self->height, &stop) || !is_list(args[2]))
        return NULL;
    Py_ssize_t count = PyList_GET_SIZE(args[2]);
    PyObject *picked = PyBytes_FromStringAndSize(NULL, (stop - start) * count);
    for (Py_ssize_t j = 0; picked && j < count; j++) {
        if (!number(PyList_GET_ITEM(args[2], j), 0, self->width - 1, &column)) Py_CLEAR(picked);
        for (Py_ssize_t i = start; picked && i < stop; i++)
            PyBytes_AS_STRING(picked)[(i - start) * count + j] =
                self->used[i] ? row_at(self, i)[column] : 0;
    }
    return picked;
}

METHOD(combine) {
    Py_ssize_t count;
    byte *factors;
    if (!is_within(given, 1, 1) || !string(args[0], 1, self->height, &factors, &count)) return NULL;
    combine_rows(self, factors, count, 0);
    return PyBytes_FromStringAndSize((char *)self->result, self->width);
}

METHOD(combine_many) {
    Py_ssize_t size, count, skip;
    byte *factors;
    if (!is_within(given, 3, 3) || !string(args[0], 0, PY_SSIZE_T_MAX, &factors, &size) ||
        !number(args[1], 1, self->height, &count) || !number(args[2], 0, self->width - 1, &skip))
        return NULL;
    Py_ssize_t each = self->width - skip;
    PyObject *block = PyBytes_FromStringAndSize(NULL, size / count * each);
    for (Py_ssize_t i = 0; block && i < size / count; i++) {
        combine_rows(self, factors + i * count, count, skip);
        memcpy(PyBytes_AS_STRING(block) + i * each, self->result + skip, each);
    }
    return block;
}

METHOD(exchange) {
    Py_ssize_t count, pivot = 0;
    byte *vector, lead = 0;
    if (!is_within(given, 2, 2) || !string(args[0], self->height, self->height, &vector, &count) ||
        !is_list(args[1]))
        return NULL;
    combine_rows(self, vector, count, 0);
    for (Py_ssize_t j = 0; !lead && j < PyList_GET_SIZE(args[1]); j++) {
        if (!number(PyList_GET_ITEM(args[1], j), 0, self->width - 1, &pivot)) return NULL;
        lead = self->result[pivot];
    }
    if (!lead) Py_RETURN_NONE;
    self->result[pivot] ^= 1;
    uint64_t used = chunks_of(self, self->result), own = (uint64_t)1 << pivot / self->chunk;
    const byte *divided = PRODUCT[INVERSE[lead]];
    self->terms.count = 0;
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!(self->used[i] & own) || !row_at(self, i)[pivot]) continue;
        self->used[i] |= used;
        add_term(&self->terms, row_at(self, i), divided[row_at(self, i)[pivot]]);
    }
    for (Py_ssize_t start, stop; used && self->terms.count;) {
        take_run(self, &used, &start, &stop);
        scatter(&self->terms, self->result, start, stop);
    }
    return PyLong_FromSsize_t(pivot);
}

/* Puts a vector where `row_times_result` finds it, and gives its chunks. */
static uint64_t take_vector(Rows *self, const byte *vector, Py_ssize_t size) {
    memcpy(self->result, vector, size);
    memset(self->result + size, 0, self->stride - size);
    return chunks_of(self, self->result);
}

static byte row_times_result(Rows *self, Py_ssize_t index, uint64_t used) {
    byte sum = 0;
    used &= self->used[index];
    for (Py_ssize_t start, stop; used;) {
        take_run(self, &used, &start, &stop);
        sum ^= inner_product(self->result, row_at(self, index), start, stop);
    }
    return sum;
}

METHOD(dot) {
    Py_ssize_t size, count;
    byte *vector;
    if (!is_within(given, 2, 2) || !string(args[0], 0, self->width, &vector, &size) ||
        !number(args[1], 0, self->height, &count))
        return NULL;
    uint64_t used = take_vector(self, vector, size);
    PyObject *products = PyBytes_FromStringAndSize(NULL, count);
    for (Py_ssize_t i = 0; products && i < count; i++)
        PyBytes_AS_STRING(products)[i] = row_times_result(self, i, used);
    return products;
}

METHOD(meets) {
    Py_ssize_t size, start, stop;
    byte *vector;
    if (!is_within(given, 3, 3) || !string(args[0], 0, self->width, &vector, &size) ||
        !number(args[1], 0, self->height, &start) || !number(args[2], start, self->height, &stop))
        return NULL;
    uint64_t used = take_vector(self, vector, size);
    while (stop > start) /* The newest rows are the likeliest. */
        if (row_times_result(self, --stop, used)) Py_RETURN_TRUE;
    Py_RETURN_FALSE;
}

static PyObject *new_rows(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    int height, width;
    if (!PyArg_ParseTuple(args, "ii", &height, &width) || !is_within(height, 0, INT_MAX) ||
        !is_within(width, 1, INT_MAX))
        return NULL;
    if (!isal_encode) return PyErr_Format(PyExc_RuntimeError, "set_up has not been called");
    Rows *self = (Rows *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    Py_ssize_t vectors = (width + (Py_ssize_t)VECTOR - 1) / VECTOR;
    self->height = height, self->width = width;
    self->stride = vectors * VECTOR, self->chunk = (vectors + 63) / 64 * VECTOR;
    self->memory = malloc((self->height + 1) * self->stride + VECTOR + terms_size(height));
    self->used = calloc(self->height + 1, sizeof(uint64_t));
    if (!self->memory || !self->used) return Py_DECREF(self), PyErr_NoMemory();
    self->result = (byte *)self->memory + -(uintptr_t)self->memory % VECTOR;
    self->rows = self->result + self->stride;
    place_terms(&self->terms, row_at(self, height), height);
    return (PyObject *)self;
}

static void free_rows(Rows *self) {
    free(self->memory), free(self->used);
    Py_TYPE(self)->tp_free(self);
}

#define ENTRY(name) {#name, (PyCFunction)(void (*)(void))name, METH_FASTCALL}
static PyMethodDef methods[] = {
    ENTRY(make_identity), ENTRY(put),          ENTRY(row),      ENTRY(at),  ENTRY(pick),
    ENTRY(combine),       ENTRY(combine_many), ENTRY(exchange), ENTRY(dot), ENTRY(meets),
    {NULL},
};
static PyTypeObject RowsType = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "c_rows.Rows",
    .tp_basicsize = sizeof(Rows),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = new_rows,
    .tp_dealloc = (destructor)free_rows,
    .tp_methods = methods,
};

static PyMethodDef functions[] = {{"set_up", set_up, METH_VARARGS}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "c_rows", NULL, -1, functions};

PyMODINIT_FUNC PyInit_c_rows(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &RowsType) < 0) Py_CLEAR(module);
    return module;
}
