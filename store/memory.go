package store

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// NewMemory returns an empty store that lives in this process.
func NewMemory() Store {
	return &memory{objects: map[string]memoryObject{}}
}

type memory struct {
	mu      sync.RWMutex
	objects map[string]memoryObject
}

type memoryObject struct {
	data     []byte
	modified time.Time
}

func (m *memory) String() string { return "memory" }

func (m *memory) find(ctx context.Context, name string) ([]byte, error) {
	if err := admit(ctx, name); err != nil {
		return nil, err
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	object, ok := m.objects[name]
	if !ok {
		return nil, fmt.Errorf("read %s: %w", name, ErrNotFound)
	}
	return object.data, nil
}

func (m *memory) Get(ctx context.Context, name string) ([]byte, error) {
	data, err := m.find(ctx, name)
	return bytes.Clone(data), err
}

func (m *memory) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	data, err := m.find(ctx, name)
	if err != nil {
		return err
	}
	if offset < 0 || offset > int64(len(data)-len(p)) {
		return errShortRead(name, p, offset)
	}
	copy(p, data[offset:])
	return nil
}

func (m *memory) Put(ctx context.Context, name string, data []byte) error {
	return m.write(ctx, name, data, true)
}

func (m *memory) Create(ctx context.Context, name string, data []byte) error {
	return m.write(ctx, name, data, false)
}

func (m *memory) write(ctx context.Context, name string, data []byte, replace bool) error {
	if err := admit(ctx, name); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, taken := m.objects[name]; taken && !replace {
		return fmt.Errorf("create %s: %w", name, ErrExists)
	}
	m.objects[name] = memoryObject{bytes.Clone(data), time.Now()}
	return nil
}

func (m *memory) Upload(ctx context.Context, name string) (Upload, error) {
	if err := admit(ctx, name); err != nil {
		return nil, err
	}
	return &memoryUpload{put: func(data []byte) error { return m.Put(ctx, name, data) }}, nil
}

type memoryUpload struct {
	bytes.Buffer
	put func([]byte) error
}

func (u *memoryUpload) Commit() error { return u.put(u.Bytes()) }
func (u *memoryUpload) Abort()        { u.Reset() }

func (m *memory) List(ctx context.Context, dir string) ([]Object, error) {
	if err := admitDir(ctx, dir); err != nil {
		return nil, err
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	children := map[string]Object{}
	for name, object := range m.objects {
		rest, inside := strings.CutPrefix(name, asPrefix(dir))
		if !inside {
			continue
		}
		if child, _, deeper := strings.Cut(rest, "/"); deeper {
			children[child] = Object{Name: child, IsDir: true}
		} else {
			children[child] = Object{Name: child, Size: int64(len(object.data)), Modified: object.modified}
		}
	}
	return slices.SortedFunc(maps.Values(children), byName), nil
}

func (m *memory) Delete(ctx context.Context, names ...string) error {
	if err := admit(ctx, names...); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, name := range names {
		delete(m.objects, name)
	}
	return nil
}
