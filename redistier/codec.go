package redistier

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
)

// A Codec turns values into bytes and back, and must be safe for concurrent
// use. Any bytes are a valid encoding, and Decode may keep those it is given.
type Codec[V any] interface {
	Encode(V) ([]byte, error)
	Decode([]byte) (V, error)
}

// jsonCodec is not shardlru.JSON, which also calls the methods of *V. That would
// change the stored bytes of some types, which older processes must read.
type jsonCodec[V any] struct{}

func (jsonCodec[V]) Encode(value V) ([]byte, error) { return json.Marshal(value) }

func (jsonCodec[V]) Decode(data []byte) (value V, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}

// checkJSON returns a warning that names the fields within t which encoding/json
// drops without an error, if there are any.
func checkJSON(t reflect.Type) error {
	audit := jsonAudit{seen: map[jsonPlace]bool{}}
	audit.value(jsonPlace{Type: t})
	if len(audit.lost) == 0 {
		return nil
	}
	return fmt.Errorf(`redistier: the default codec, JSON, loses part of each %v: %s; set Codec, or tag a field json:"-" if it is not needed`,
		t, strings.Join(audit.lost, ", "))
}

// A jsonAudit walks a type as encoding/json walks a value.
type jsonAudit struct {
	seen map[jsonPlace]bool
	lost []string
}

// A jsonPlace is the type of a value, and whether encoding/json can take that
// value's address. Only then does it call a method with a pointer receiver.
type jsonPlace struct {
	reflect.Type
	addressable bool
}

func (p jsonPlace) encodesItself() bool {
	t := p.Type
	if p.addressable && t.Kind() != reflect.Pointer {
		t = reflect.PointerTo(t)
	}
	return t.Implements(reflect.TypeFor[json.Marshaler]()) || t.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

func (a *jsonAudit) value(p jsonPlace) {
	if a.seen[p] || p.encodesItself() {
		return
	}
	a.seen[p] = true
	switch p.Kind() {
	case reflect.Pointer, reflect.Slice:
		a.value(jsonPlace{p.Elem(), true})
	case reflect.Array:
		a.value(jsonPlace{p.Elem(), p.addressable})
	case reflect.Map:
		a.value(jsonPlace{p.Elem(), false})
	case reflect.Struct:
		a.fields(p, map[string]string{}, map[reflect.Type]bool{})
	}
}

// fields walks the fields of a struct, and of the structs that it embeds. These all
// go into one JSON object, in which names holds the field that has taken each name.
func (a *jsonAudit) fields(p jsonPlace, names map[string]string, embedded map[reflect.Type]bool) {
	embedded[p.Type] = true
	defer delete(embedded, p.Type)
	for field := range p.Fields() {
		tag := field.Tag.Get("json")
		if tag == "-" || field.Name == "_" || field.Type.Size() == 0 {
			continue
		}
		place := jsonPlace{field.Type, p.addressable}
		if place.Kind() == reflect.Pointer {
			place = jsonPlace{place.Elem(), true}
		}
		embeds := field.Anonymous && place.Kind() == reflect.Struct
		tagged, _, _ := strings.Cut(tag, ",")
		name, path := cmp.Or(tagged, field.Name), cmp.Or(p.Name(), "struct")+"."+field.Name
		switch {
		case embeds && tagged == "" && !embedded[place.Type]:
			a.fields(place, names, embedded)
		case embeds && tagged == "":
			a.lost = append(a.lost, path+" embeds its own type")
		case !embeds && !field.IsExported():
			a.lost = append(a.lost, path+" is unexported")
		case names[name] != "":
			a.lost = append(a.lost, fmt.Sprintf("%s and %s have the same name", names[name], path))
		default:
			names[name] = path
			a.value(place)
		}
	}
}
