package session

// Each connection owns only a small read buffer, since most routers are idle most
// of the time. One that fills it borrows a larger one. A router's share of a busy
// collector goes by the size of its buffer, so the two sizes that are lent are not
// far apart. If all are taken, a router goes on with its own, more slowly.
const (
	smallBuffer   = 512
	mediumBuffer  = 16 << 10
	mediumBuffers = 512
	largeBuffer   = 64 << 10
	largeBuffers  = 128
)

// bufferPool lends a limited number of buffers of one size.
type bufferPool struct {
	size int
	free chan []byte
}

func newBufferPool(size, count int) bufferPool {
	p := bufferPool{size, make(chan []byte, count)}
	for range count {
		p.free <- nil // Allocated when first lent.
	}
	return p
}

// buffers holds the pools, with the largest size first.
type buffers [2]bufferPool

func newBuffers() buffers {
	return buffers{newBufferPool(largeBuffer, largeBuffers), newBufferPool(mediumBuffer, mediumBuffers)}
}

// borrow returns the largest free buffer that holds more than size bytes, or nil.
func (b *buffers) borrow(size int) []byte {
	for _, pool := range b {
		if pool.size <= size {
			break
		}
		select {
		case buf := <-pool.free:
			if buf == nil {
				buf = make([]byte, 0, pool.size)
			}
			return buf
		default:
		}
	}
	return nil
}

// giveBack takes what borrow returned, which may be nil.
func (b *buffers) giveBack(buf []byte) {
	for _, pool := range b {
		if pool.size == cap(buf) {
			pool.free <- buf
		}
	}
}
