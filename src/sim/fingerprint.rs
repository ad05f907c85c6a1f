//! A hash of a value that is blind to the order in which its sets and maps serialize.
//!
//! serde shows a set just as it shows a list, so only the name of the type tells them apart. Order
//! counts in the standard library's lists, and in no other sequence: if a name is not recognized,
//! a difference may be missed, but none is made up.

use std::any::type_name;

use serde::de::value::Error;
use serde::ser::{self, Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64_with_seed;

const POINTERS: [&str; 4] = ["&", "alloc::boxed::Box<", "alloc::sync::Arc<", "alloc::rc::Rc<"];
const LISTS: [&str; 4] = [
    "[",
    "alloc::vec::Vec<",
    "alloc::collections::vec_deque::VecDeque<",
    "alloc::collections::linked_list::LinkedList<",
];

pub fn fingerprint<T: Serialize + ?Sized>(value: &T) -> Result<u64, Error> {
    value.serialize(Hash { sum: 0, is_ordered: true, type_name: type_name::<T>(), key: 0 })
}

fn is_list(type_name: &str) -> bool {
    match POINTERS.iter().find_map(|pointer| type_name.strip_prefix(pointer)) {
        Some(pointee) => is_list(pointee),
        None => LISTS.iter().any(|list| type_name.starts_with(list)),
    }
}

/// A serializer, and the compound that it becomes.
struct Hash {
    sum: u64,
    is_ordered: bool,
    type_name: &'static str,
    /// That of the key whose value comes next.
    key: u64,
}

impl Hash {
    fn with(self, bytes: &[u8]) -> Hash {
        Hash { sum: xxh3_64_with_seed(bytes, self.sum), ..self }
    }

    fn add<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        let part = fingerprint(value)?.to_le_bytes();
        self.sum = match self.is_ordered {
            true => xxh3_64_with_seed(&part, self.sum ^ self.key),
            false => self.sum.wrapping_add(xxh3_64_with_seed(&part, self.key)),
        };
        Ok(())
    }

    fn around<T: Serialize + ?Sized>(mut self, value: &T) -> Result<u64, Error> {
        self.add(value).map(|()| self.sum)
    }
}

type Name = &'static str;

macro_rules! numbers {
    ($($method:ident($type:ty))*) => {$(
        fn $method(self, value: $type) -> Result<u64, Error> {
            self.serialize_bytes(&value.to_le_bytes())
        }
    )*};
}

macro_rules! compounds {
    ($($method:ident($($type:ty),* $(; $tag:ident)?) -> $compound:ident)*) => {$(
        type $compound = Hash;

        fn $method(self, $(_: $type,)* $($tag: Name,)? _: usize) -> Result<Hash, Error> {
            Ok(self$(.with($tag.as_bytes()))?)
        }
    )*};
}

impl Serializer for Hash {
    type Ok = u64;
    type Error = Error;
    type SerializeSeq = Hash;
    type SerializeMap = Hash;

    fn serialize_seq(self, _: Option<usize>) -> Result<Hash, Error> {
        Ok(Hash { is_ordered: is_list(self.type_name), ..self })
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Hash, Error> {
        Ok(Hash { is_ordered: false, ..self })
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<u64, Error> {
        Ok(self.with(bytes).sum)
    }

    fn serialize_str(self, text: &str) -> Result<u64, Error> {
        self.serialize_bytes(text.as_bytes())
    }

    fn serialize_bool(self, value: bool) -> Result<u64, Error> {
        self.serialize_u8(value.into())
    }

    fn serialize_char(self, value: char) -> Result<u64, Error> {
        self.serialize_u32(value.into())
    }

    fn serialize_unit(self) -> Result<u64, Error> {
        Ok(self.sum)
    }

    fn serialize_none(self) -> Result<u64, Error> {
        self.serialize_unit()
    }

    fn serialize_unit_struct(self, _: Name) -> Result<u64, Error> {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: Name, _: u32, tag: Name) -> Result<u64, Error> {
        self.serialize_str(tag)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<u64, Error> {
        self.around(value)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: Name,
        value: &T,
    ) -> Result<u64, Error> {
        self.around(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        _: u32,
        tag: Name,
        value: &T,
    ) -> Result<u64, Error> {
        self.with(tag.as_bytes()).around(value)
    }

    numbers! {
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
        serialize_i128(i128) serialize_u128(u128) serialize_f32(f32) serialize_f64(f64)
    }

    compounds! {
        serialize_tuple() -> SerializeTuple
        serialize_tuple_struct(Name) -> SerializeTupleStruct
        serialize_tuple_variant(Name, u32; tag) -> SerializeTupleVariant
        serialize_struct(Name) -> SerializeStruct
        serialize_struct_variant(Name, u32; tag) -> SerializeStructVariant
    }
}

macro_rules! parts {
    ($($compound:ident::$method:ident($($key:ident)?))*) => {$(
        impl ser::$compound for Hash {
            type Ok = u64;
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, $($key: Name,)? value: &T) -> Result<(), Error> {
                $(self.key = fingerprint($key)?;)?
                self.add(value)
            }

            fn end(self) -> Result<u64, Error> {
                Ok(self.sum)
            }
        }
    )*};
}

parts! {
    SerializeSeq::serialize_element()
    SerializeTuple::serialize_element()
    SerializeTupleStruct::serialize_field()
    SerializeTupleVariant::serialize_field()
    SerializeStruct::serialize_field(key)
    SerializeStructVariant::serialize_field(key)
}

impl ser::SerializeMap for Hash {
    type Ok = u64;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Error> {
        fingerprint(key).map(|key| self.key = key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        self.add(value)
    }

    fn end(self) -> Result<u64, Error> {
        Ok(self.sum)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap, HashSet, LinkedList, VecDeque};
    use std::sync::Arc;

    use super::*;

    fn are_alike<T: Serialize>(one: T, other: T) -> bool {
        fingerprint(&one).unwrap() == fingerprint(&other).unwrap()
    }

    #[test]
    fn the_order_of_sets_and_maps_does_not_count_at_any_depth() {
        let nested = || -> HashMap<u8, Vec<Option<HashSet<u8>>>> {
            (0..50).map(|key| (key, vec![Some((0..key).collect())])).collect()
        };
        assert!(are_alike(nested(), nested()));
    }

    #[test]
    fn the_order_of_lists_counts() {
        assert!(!are_alike(vec![1, 2], vec![2, 1]));
        assert!(!are_alike(Some(Arc::new(vec![1, 2])), Some(Arc::new(vec![2, 1]))));
        assert!(!are_alike::<Box<[u8]>>([1, 2].into(), [2, 1].into()));
        assert!(!are_alike(VecDeque::from([1, 2]), [2, 1].into()));
        assert!(!are_alike(LinkedList::from([1, 2]), [2, 1].into()));
        assert!(!are_alike((1, 2), (2, 1)));
    }

    #[test]
    fn the_contents_of_sets_maps_and_variants_count() {
        assert!(!are_alike(HashSet::from([1, 4]), [2, 3].into()));
        assert!(!are_alike(BTreeMap::from([(1, 'a'), (2, 'b')]), [(1, 'b'), (2, 'a')].into()));
        assert!(!are_alike(Ok(1), Err(1)) && !are_alike(Some(()), None));
    }
}
