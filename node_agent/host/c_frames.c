/* Reads all of a socket's waiting frames in one system call, which Python's socket module cannot. */
#define _GNU_SOURCE
#include <Python.h>
#include <sys/socket.h>

enum { MOST = 32, LARGEST = 14 + 65535 };

/* They are shared, since the GIL is kept: the call never waits. */
static char frames[MOST][LARGEST];
static _Alignas(struct cmsghdr) char stamps[MOST][CMSG_SPACE(sizeof(struct timespec))];
static struct iovec pieces[MOST];
static struct mmsghdr messages[MOST];

/* Takes a file descriptor with SO_TIMESTAMPNS, and returns pairs of a time and a frame. */
static PyObject *read_frames(PyObject *module, PyObject *descriptor) {
    int count, number = PyObject_AsFileDescriptor(descriptor);
    if (number < 0) return NULL;
    do /* ENETDOWN is said once each time the link goes down. Frames may wait behind it. */
        count = recvmmsg(number, messages, MOST, MSG_DONTWAIT, NULL);
    while (count < 0 && (errno == ENETDOWN || errno == EINTR));
    if (count < 0) return errno == EAGAIN ? PyList_New(0) : PyErr_SetFromErrno(PyExc_OSError);
    PyObject *arrivals = PyList_New(count);
    for (int i = 0; i < count; i++) {
        struct timespec time;
        memcpy(&time, CMSG_DATA((struct cmsghdr *)stamps[i]), sizeof time);
        messages[i].msg_hdr.msg_controllen = sizeof stamps[i];
        PyObject *frame = PyBytes_FromStringAndSize(frames[i], messages[i].msg_len);
        PyObject *pair = Py_BuildValue("dN", time.tv_sec + time.tv_nsec * 1e-9, frame);
        if (pair && arrivals) PyList_SET_ITEM(arrivals, i, pair);
        else { Py_XDECREF(pair); Py_CLEAR(arrivals); }
    }
    return arrivals;
}

static PyMethodDef functions[] = {{"read_frames", read_frames, METH_O}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "c_frames", NULL, -1, functions};

PyMODINIT_FUNC PyInit_c_frames(void) {
    for (int i = 0; i < MOST; i++) {
        pieces[i] = (struct iovec){frames[i], LARGEST};
        messages[i].msg_hdr = (struct msghdr){
            .msg_iov = &pieces[i], .msg_iovlen = 1,
            .msg_control = stamps[i], .msg_controllen = sizeof stamps[i],
        };
    }
    return PyModule_Create(&definition);
}
