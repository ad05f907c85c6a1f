//! Decodes a large value without holding it.
//!
//! A checkpoint is read back before it replaces the log, and a second copy of the state would
//! double the node's memory. So once a list or a map has taken `KEPT_BYTES` of the input, each of
//! its further elements is decoded and then dropped. All else is passed on as it is.

use std::cell::Cell;
use std::fmt;
use std::io::{self, Read};
use std::marker::PhantomData;

use serde::de::{
    self, Deserialize, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

const KEPT_BYTES: u64 = 4 << 20;

/// Counts the bytes that are read.
pub struct Counted<'a>(pub &'a mut dyn Read, pub &'a Cell<u64>);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&bytes| self.1.set(self.1.get() + bytes as u64))
    }
}

/// Wraps a seed, a deserializer, a visitor, or a compound that is being visited.
pub struct Skim<'a, T> {
    inner: T,
    read: &'a Cell<u64>,
    /// For a list or a map: the count of bytes past which its elements are dropped.
    limit: u64,
}

impl<'a, T> Skim<'a, T> {
    pub fn new(inner: T, read: &'a Cell<u64>) -> Skim<'a, T> {
        Skim { inner, read, limit: u64::MAX }
    }

    /// The next element that is kept.
    fn next_kept<V, E>(
        &mut self,
        next: impl Fn(&mut Self) -> Result<Option<V>, E>,
    ) -> Result<Option<V>, E> {
        loop {
            let is_kept = self.read.get() <= self.limit;
            match next(self)? {
                Some(_) if !is_kept => {}
                kept => return Ok(kept),
            }
        }
    }
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Skim<'_, S> {
    type Value = S::Value;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<S::Value, D::Error> {
        self.inner.deserialize(Skim::new(from, self.read))
    }
}

type Name = &'static str;
type Names = &'static [Name];

macro_rules! wholes {
    ($($method:ident($($name:ident: $type:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $($name: $type,)* visitor: V) -> Result<V::Value, Self::Error> {
            self.inner.$method($($name,)* Skim::new(visitor, self.read))
        }
    )*};
}

macro_rules! collections {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, inner: V) -> Result<V::Value, Self::Error> {
            self.inner.$method(Skim { inner, read: self.read, limit: self.read.get() + KEPT_BYTES })
        }
    )*};
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Skim<'_, D> {
    type Error = D::Error;

    collections! { deserialize_seq deserialize_map }

    wholes! {
        deserialize_any() deserialize_ignored_any() deserialize_identifier() deserialize_option()
        deserialize_unit() deserialize_bool() deserialize_char() deserialize_f32() deserialize_f64()
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_str() deserialize_string() deserialize_bytes() deserialize_byte_buf()
        deserialize_unit_struct(name: Name) deserialize_newtype_struct(name: Name)
        deserialize_tuple(count: usize) deserialize_tuple_struct(name: Name, count: usize)
        deserialize_struct(name: Name, fields: Names) deserialize_enum(name: Name, variants: Names)
    }

    fn is_human_readable(&self) -> bool {
        self.inner.is_human_readable()
    }
}

macro_rules! scalars {
    ($($method:ident($($name:ident: $type:ty)?))*) => {$(
        fn $method<E: de::Error>(self, $($name: $type)?) -> Result<V::Value, E> {
            self.inner.$method($($name)?)
        }
    )*};
}

macro_rules! compounds {
    ($($method:ident($access:ident))*) => {$(
        fn $method<A: $access<'de>>(self, inner: A) -> Result<V::Value, A::Error> {
            self.inner.$method(Skim { inner, read: self.read, limit: self.limit })
        }
    )*};
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Skim<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    scalars! {
        visit_none() visit_unit() visit_bool(it: bool) visit_char(it: char)
        visit_i8(it: i8) visit_i16(it: i16) visit_i32(it: i32) visit_i64(it: i64) visit_i128(it: i128)
        visit_u8(it: u8) visit_u16(it: u16) visit_u32(it: u32) visit_u64(it: u64) visit_u128(it: u128)
        visit_f32(it: f32) visit_f64(it: f64) visit_str(it: &str) visit_string(it: String)
        visit_bytes(it: &[u8]) visit_byte_buf(it: Vec<u8>)
    }

    compounds! {
        visit_some(Deserializer) visit_newtype_struct(Deserializer)
        visit_seq(SeqAccess) visit_map(MapAccess) visit_enum(EnumAccess)
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Skim<'_, A> {
    type Error = A::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        self.inner.next_element_seed(Skim::new(seed, self.read))
    }

    fn next_element<T: Deserialize<'de>>(&mut self) -> Result<Option<T>, A::Error> {
        self.next_kept(|list| list.next_element_seed(PhantomData))
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Skim<'_, A> {
    type Error = A::Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        self.inner.next_key_seed(Skim::new(seed, self.read))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.next_value_seed(Skim::new(seed, self.read))
    }

    fn next_entry<K: Deserialize<'de>, V: Deserialize<'de>>(
        &mut self,
    ) -> Result<Option<(K, V)>, A::Error> {
        self.next_kept(|map| map.next_entry_seed(PhantomData, PhantomData))
    }
}

impl<'a, 'de, A: EnumAccess<'de>> EnumAccess<'de> for Skim<'a, A> {
    type Error = A::Error;
    type Variant = Skim<'a, A::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Self::Variant), A::Error> {
        self.inner.variant_seed(seed).map(|(tag, variant)| (tag, Skim::new(variant, self.read)))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Skim<'_, A> {
    type Error = A::Error;

    fn unit_variant(self) -> Result<(), A::Error> {
        self.inner.unit_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.newtype_variant_seed(Skim::new(seed, self.read))
    }

    wholes! { tuple_variant(count: usize) struct_variant(fields: Names) }
}
