//go:build go1.22

package regrow

import "runtime"

func pin(pinner *runtime.Pinner, buffer *byte) { pinner.Pin(buffer) }
