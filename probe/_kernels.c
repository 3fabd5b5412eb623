/* The loops over every pixel, vector or byte. probe/kernels.py has the same without C.
 *
 * The loops are plain C that GCC and Clang vectorise, for NEON on ARM and for AVX2 on x86. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define BLOCK 16

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

typedef struct {
    const uint8_t *pixels;
    Py_ssize_t width, height, stride;
} Plane;

static Py_ssize_t blocks(Py_ssize_t pixels) { return (pixels + BLOCK - 1) / BLOCK; }

VECTORISED static void difference_sums(Plane a, Plane b, uint16_t *restrict columns, int32_t *sums)
{
    for (Py_ssize_t top = 0; top < a.height; top += BLOCK) {
        memset(columns, 0, blocks(a.width) * BLOCK * sizeof *columns);
        for (Py_ssize_t y = top; y < top + BLOCK && y < a.height; y++) {
            const uint8_t *p = a.pixels + y * a.stride, *q = b.pixels + y * b.stride;
            for (Py_ssize_t x = 0; x < a.width; x++) {
                uint8_t high = p[x] > q[x] ? p[x] : q[x], low = p[x] > q[x] ? q[x] : p[x];
                columns[x] += (uint8_t)(high - low);
            }
        }
        for (Py_ssize_t block = 0; block < blocks(a.width); block++) {
            int32_t sum = 0;
            for (int x = 0; x < BLOCK; x++)
                sum += columns[block * BLOCK + x];
            *sums++ = sum;
        }
    }
}

/* Returns the largest squared magnitude. Edge pixels are repeated outwards. */
VECTORISED static int32_t sobel_sums(Plane a, int16_t *restrict smooth, int16_t *restrict slope,
                                     float *restrict columns, float *sums)
{
    int32_t peak = 0;
    for (Py_ssize_t top = 0; top < a.height; top += BLOCK) {
        memset(columns, 0, blocks(a.width) * BLOCK * sizeof *columns);
        for (Py_ssize_t y = top; y < top + BLOCK && y < a.height; y++) {
            const uint8_t *row = a.pixels + y * a.stride;
            const uint8_t *above = y ? row - a.stride : row;
            const uint8_t *below = y + 1 < a.height ? row + a.stride : row;
            for (Py_ssize_t x = 0; x < a.width; x++) {
                smooth[x + 1] = above[x] + 2 * row[x] + below[x];
                slope[x + 1] = below[x] - above[x];
            }
            smooth[0] = smooth[1], smooth[a.width + 1] = smooth[a.width];
            slope[0] = slope[1], slope[a.width + 1] = slope[a.width];
            for (Py_ssize_t x = 0; x < a.width; x++) {
                int16_t dx = smooth[x + 2] - smooth[x];
                int16_t dy = slope[x] + 2 * slope[x + 1] + slope[x + 2];
                int32_t square = dx * dx + dy * dy;
                peak = square > peak ? square : peak;
                columns[x] += sqrtf((float)square);
            }
        }
        for (Py_ssize_t block = 0; block < blocks(a.width); block++) {
            float sum = 0;
            for (int x = 0; x < BLOCK; x++)
                sum += columns[block * BLOCK + x];
            *sums++ = sum;
        }
    }
    return peak;
}

/* On success the caller releases `view`. */
static int get_plane(PyObject *object, Py_buffer *view, Plane *plane)
{
    if (PyObject_GetBuffer(object, view, PyBUF_STRIDES) < 0)
        return 0;
    if (view->ndim != 2 || view->itemsize != 1 || view->len == 0 ||
        (view->strides[1] != 1 && view->shape[1] > 1)) {
        PyBuffer_Release(view);
        PyErr_SetString(PyExc_ValueError, "expected rows of bytes");
        return 0;
    }
    *plane = (Plane){view->buf, view->shape[1], view->shape[0], view->strides[0]};
    return 1;
}

/* Bytes for one 32-bit value per block. */
static PyObject *new_grid(Plane plane)
{
    return PyByteArray_FromStringAndSize(NULL, 4 * blocks(plane.width) * blocks(plane.height));
}

static PyObject *block_differences(PyObject *module, PyObject *arguments)
{
    PyObject *first, *second, *grid = NULL;
    Py_buffer first_view, second_view;
    Plane a, b;
    if (!PyArg_ParseTuple(arguments, "OO", &first, &second) || !get_plane(first, &first_view, &a))
        return NULL;
    if (get_plane(second, &second_view, &b)) {
        uint16_t *columns = malloc((a.width + BLOCK) * sizeof *columns);
        if (a.width != b.width || a.height != b.height)
            PyErr_SetString(PyExc_ValueError, "the planes differ in size");
        else if (!columns)
            PyErr_NoMemory();
        else if ((grid = new_grid(a)))
            difference_sums(a, b, columns, (int32_t *)PyByteArray_AsString(grid));
        free(columns);
        PyBuffer_Release(&second_view);
    }
    PyBuffer_Release(&first_view);
    return grid;
}

static PyObject *block_sobel(PyObject *module, PyObject *luma)
{
    PyObject *grid, *result = NULL;
    Py_buffer view;
    Plane a;
    if (!get_plane(luma, &view, &a))
        return NULL;
    Py_ssize_t length = a.width + BLOCK;
    float *columns = malloc(length * sizeof *columns);
    int16_t *rows = malloc(2 * length * sizeof *rows);
    if (!columns || !rows) {
        PyErr_NoMemory();
    } else if ((grid = new_grid(a))) {
        float *sums = (float *)PyByteArray_AsString(grid);
        int32_t peak = sobel_sums(a, rows, rows + length, columns, sums);
        result = Py_BuildValue("Nd", grid, sqrt(peak));
    }
    free(columns);
    free(rows);
    PyBuffer_Release(&view);
    return result;
}

/* FFmpeg's AVMotionVector. The positions are the centres of a block and of its match. */
typedef struct {
    int32_t source;
    uint8_t w, h;
    int16_t src_x, src_y, dst_x, dst_y;
    uint8_t unused[26];
} Vector;

/* The two cells that a block overlaps along one axis, and its share in the second. */
typedef struct {
    Py_ssize_t first, second;
    float share;
} Overlap;

static Overlap overlap(int centre, int size, Py_ssize_t cells, int point)
{
    Py_ssize_t start = centre - size / 2, last = cells * BLOCK - size;
    start = start > last ? last : start;
    start = start < 0 ? 0 : start;
    if (point >= 0) {
        Py_ssize_t cell = (start + size * point / BLOCK) / BLOCK;
        return (Overlap){cell, cell, 0};
    }
    Py_ssize_t first = start / BLOCK, beyond = start % BLOCK + size - BLOCK;
    return beyond > 0 ? (Overlap){first, first + 1, (float)beyond / size}
                      : (Overlap){first, first, 0};
}

static float mean_along(const float *row, Overlap x)
{
    return row[x.first] + x.share * (row[x.second] - row[x.first]);
}

/* `errors` and `areas` start as zeros. */
static void carry(const char *vectors, Py_ssize_t count, const float *past, const float *future,
                  Py_ssize_t rows, Py_ssize_t columns, float left, float above, int point,
                  float *restrict areas, float *restrict errors)
{
    for (Py_ssize_t i = 0; i < count; i++) {
        Vector v;
        memcpy(&v, vectors + i * sizeof v, sizeof v);
        if (v.dst_x < 0 || v.dst_x >= columns * BLOCK || v.dst_y < 0 || v.dst_y >= rows * BLOCK ||
            v.w < 1 || v.w > BLOCK || v.h < 1 || v.h > BLOCK)
            continue;
        const float *map = v.source < 0 ? past : future;
        Overlap x = overlap(v.src_x, v.w, columns, point), y = overlap(v.src_y, v.h, rows, point);
        float upper = mean_along(map + y.first * columns, x);
        float lower = mean_along(map + y.second * columns, x);
        Py_ssize_t at = v.dst_y / BLOCK * columns + v.dst_x / BLOCK;
        errors[at] += v.w * v.h * (upper + y.share * (lower - upper));
        areas[at] += v.w * v.h;
    }
    for (Py_ssize_t y = 0, at = 0; y < rows; y++) {
        for (Py_ssize_t x = 0; x < columns; x++, at++) {
            if (areas[at])
                errors[at] /= areas[at];
            else if (x && y)
                errors[at] = left * errors[at - 1] + above * errors[at - columns];
            else if (x)
                errors[at] = (left + above) * errors[at - 1];
            else if (y && above)
                errors[at] = (left + above) * errors[at - columns];
        }
    }
}

static PyObject *carry_errors(PyObject *module, PyObject *arguments)
{
    PyObject *grid = NULL;
    Py_buffer vectors, past, future;
    Py_ssize_t columns;
    float left, above, *areas = NULL;
    int point;
    if (!PyArg_ParseTuple(arguments, "y*y*y*nffi", &vectors, &past, &future, &columns, &left,
                          &above, &point))
        return NULL;
    Py_ssize_t cells = past.len / sizeof(float);
    if (columns < 1 || !cells || cells % columns || past.len != future.len || point >= BLOCK) {
        PyErr_SetString(PyExc_ValueError, "expected two maps of the same rows, and a point in a block");
    } else if (!(areas = calloc(cells, sizeof *areas))) {
        PyErr_NoMemory();
    } else if ((grid = PyByteArray_FromStringAndSize(NULL, past.len))) {
        float *errors = memset(PyByteArray_AsString(grid), 0, past.len);
        carry(vectors.buf, vectors.len / sizeof(Vector), past.buf, future.buf, cells / columns,
              columns, left, above, point, areas, errors);
    }
    free(areas);
    PyBuffer_Release(&vectors);
    PyBuffer_Release(&past);
    PyBuffer_Release(&future);
    return grid;
}

#define STRETCH 128

/* Where the first 00 00 01 lies wholly within from..to, or -1. */
VECTORISED static Py_ssize_t first_start_code(const uint8_t *data, Py_ssize_t from, Py_ssize_t to)
{
    for (; from + STRETCH + 2 <= to; from += STRETCH) {
        const uint8_t *at = data + from;
        uint8_t found = 0;
        for (int i = 0; i < STRETCH; i++)
            found |= (uint8_t)(at[i] | at[i + 1] | (at[i + 2] ^ 1)) == 0;
        if (found)
            break;
    }
    for (; from + 3 <= to; from++)
        if (!data[from] && !data[from + 1] && data[from + 2] == 1)
            return from;
    return -1;
}

static PyObject *find_start_code(PyObject *module, PyObject *arguments)
{
    PyObject *bytes;
    Py_ssize_t from, to;
    if (!PyArg_ParseTuple(arguments, "Snn", &bytes, &from, &to))
        return NULL;
    const uint8_t *data = (const uint8_t *)PyBytes_AsString(bytes);
    if (to > PyBytes_Size(bytes))
        to = PyBytes_Size(bytes);
    return PyLong_FromSsize_t(from < 0 || from > to ? -1 : first_start_code(data, from, to));
}

static PyMethodDef methods[] = {
    {"find_start_code", find_start_code, METH_VARARGS, NULL},
    {"block_differences", block_differences, METH_VARARGS, NULL},
    {"block_sobel", block_sobel, METH_O, NULL},
    {"carry_errors", carry_errors, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModule_Create(&definition); }
