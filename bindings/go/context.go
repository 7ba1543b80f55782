package regrow

// #include <regrow.h>
import "C"

import (
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"
)

// context is scratch memory in C. It lies apart from its call, so that listing it in contexts does
// not keep the call from the collector.
type context struct {
	busy sync.Mutex
	ctx  *C.regrow_ctx
	// tuned is the tuning that it has been given, if any.
	tuned *string
}

// contexts has every live *context as a key, because a pool cannot list what it holds.
var contexts sync.Map

func newContext() (*context, error) {
	var ctx *C.regrow_ctx
	if status := C.regrow_ctx_new(&ctx); status != C.REGROW_OK {
		return nil, failure(Status(status), "cannot make a context")
	}
	made := &context{ctx: ctx}
	contexts.Store(made, nil)
	return made, nil
}

func (c *context) free() {
	contexts.Delete(c)
	c.busy.Lock()
	defer c.busy.Unlock()
	C.regrow_ctx_free(c.ctx)
	c.ctx = nil
}

// tuning is what Tune last accepted, with a NUL after it.
var tuning atomic.Pointer[string]

func (c *context) tune(text *string) C.regrow_status {
	c.tuned = text
	return C.regrow_ctx_tune(c.ctx, (*C.char)(unsafe.Pointer(unsafe.StringData(*text))))
}

// Tune sets how later calls treat this processor's memory, from text such as "regrow tune" prints.
// That changes their speed, and never their bytes. It overrides REGROW_TUNING.
func Tune(text string) error {
	if strings.ContainsRune(text, 0) {
		return failure(C.REGROW_INVALID_ARGUMENT, "the tuning holds a NUL")
	}
	text += "\x00"
	err := run(func(c *call) C.regrow_status { return c.tune(&text) })
	if err == nil {
		tuning.Store(&text)
	}
	return err
}

// Trim frees scratch memory, and returns how many bytes are left in all. The package keeps a
// context for each call that ran at the same time, and Trim leaves at most keep bytes in each.
// It waits for running calls. Without it, the collector frees the contexts that stay idle.
func Trim(keep int64) (left int64) {
	contexts.Range(func(key, _ any) bool {
		c := key.(*context)
		c.busy.Lock()
		defer c.busy.Unlock()
		left += int64(C.regrow_ctx_trim(c.ctx, C.uint64_t(max(keep, 0))))
		return true
	})
	return left
}
