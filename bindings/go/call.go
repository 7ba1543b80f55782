package regrow

// #include <regrow.h>
import "C"

import (
	"runtime"
	"sync"
	"unsafe"
)

// call holds what one call into C needs: a context, and the buffers that are lent to it.
type call struct {
	*context
	pinner runtime.Pinner
	// window lies apart, because cgo refuses a pointer into an object that holds Go pointers.
	window *C.regrow_window
	// buffers also backs arrays of regrow_out and regrow_segment, which have the same layout.
	buffers []C.regrow_in
}

// idleCalls keeps contexts warm. The collector frees those that the pool drops.
var idleCalls sync.Pool

// run gives f a call of its own, and turns the status that f returns into an error.
func run(f func(*call) C.regrow_status) error {
	c, _ := idleCalls.Get().(*call)
	if c == nil {
		made, err := newContext()
		if err != nil {
			return err
		}
		c = &call{context: made, window: new(C.regrow_window)}
		runtime.SetFinalizer(c, (*call).free)
	}
	c.busy.Lock()
	defer c.release()
	if text := tuning.Load(); text != nil && text != c.tuned {
		c.tune(text)
	}
	if status := f(c); status != C.REGROW_OK {
		return failure(Status(status), "%s", C.GoString(C.regrow_ctx_error(c.ctx)))
	}
	return nil
}

func (c *call) release() {
	// A stale pointer would keep its buffer alive, and fail cgo's check of the next call.
	clear(c.buffers)
	c.buffers = c.buffers[:0]
	c.pinner.Unpin()
	c.busy.Unlock()
	idleCalls.Put(c)
}

// in lends buffers to C, as an array, until the call ends.
func (c *call) in(buffers ...[]byte) *C.regrow_in {
	if len(buffers) == 0 {
		return nil
	}
	first := len(c.buffers)
	for _, buffer := range buffers {
		var lent C.regrow_in
		if len(buffer) > 0 {
			c.pinner.Pin(&buffer[0])
			lent = C.regrow_in{ptr: (*C.uint8_t)(&buffer[0]), len: C.size_t(len(buffer))}
		}
		c.buffers = append(c.buffers, lent)
	}
	return &c.buffers[first]
}

// out is like in, for buffers that C writes.
func (c *call) out(buffers ...[]byte) *C.regrow_out {
	return (*C.regrow_out)(unsafe.Pointer(c.in(buffers...)))
}

// lend pins an array that a struct for C points to.
func lend[T any](c *call, items []T) (*T, C.size_t) {
	if len(items) == 0 {
		return nil, 0
	}
	c.pinner.Pin(&items[0])
	return &items[0], C.size_t(len(items))
}

// handle owns an object in C. Calls hold its read lock, which makes close wait for them, and
// keeps the handle reachable so that its finalizer cannot run under them.
type handle struct {
	lock   sync.RWMutex
	object unsafe.Pointer
	free   func(unsafe.Pointer)
}

func newHandle(object unsafe.Pointer, free func(unsafe.Pointer)) *handle {
	h := &handle{object: object, free: free}
	runtime.SetFinalizer(h, (*handle).close)
	return h
}

// hold keeps the object alive while f runs.
func (h *handle) hold(f func(unsafe.Pointer) error) error {
	if h == nil {
		return ErrClosed
	}
	h.lock.RLock()
	defer h.lock.RUnlock()
	if h.object == nil {
		return ErrClosed
	}
	return f(h.object)
}

func (h *handle) run(f func(*call, unsafe.Pointer) C.regrow_status) error {
	return h.hold(func(object unsafe.Pointer) error {
		return run(func(c *call) C.regrow_status { return f(c, object) })
	})
}

func (h *handle) close() error {
	if h == nil {
		return nil
	}
	h.lock.Lock()
	defer h.lock.Unlock()
	if h.object != nil {
		h.free(h.object)
		h.object = nil
		runtime.SetFinalizer(h, nil)
	}
	return nil
}
