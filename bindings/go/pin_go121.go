//go:build !go1.22

package regrow

import (
	"runtime"
	"strings"
)

// pin accepts memory from outside Go's heap, such as a mapped file. That needs no pinning, but
// Go 1.21 panics on it.
func pin(pinner *runtime.Pinner, buffer *byte) {
	defer func() {
		if cause := recover(); cause != nil {
			if err, ok := cause.(runtime.Error); !ok || !strings.Contains(err.Error(), "not a Go pointer") {
				panic(cause)
			}
		}
	}()
	pinner.Pin(buffer)
}
