//! What survives JSON must survive the named encoding, however serde's attributes are nested.

use std::collections::{BTreeMap, HashMap};
use std::marker::PhantomData;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use serde_json::json;

use super::*;

macro_rules! types {
    ($($item:item)*) => { $(#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)] $item)* };
}

types! {
    enum Any {
        Nothing,
        Marker(Marker),
        Phantom(PhantomData<u8>),
        Numbers(u8, i64, f32, char),
        Wide(u128),
        Text(String),
        Blob(#[serde(with = "serde_bytes")] Vec<u8>),
        Address(IpAddr, SocketAddr),
        Span(Duration),
        Json(serde_json::Value),
        List(Vec<Any>),
        ByNumber(BTreeMap<u32, Any>),
        Outcome(Result<Box<Any>, ()>),
        Empty {},
        Sparse(Sparse),
        Flat(Box<Flat>),
        Internal(Box<Internal>),
        Adjacent(Box<Adjacent>),
        Untagged(Box<Untagged>),
    }

    struct Marker;

    #[serde(rename_all = "camelCase", deny_unknown_fields)]
    struct Sparse {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        full_name: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none", alias = "mail")]
        email: Option<String>,
        #[serde(skip)]
        cache: (),
    }

    struct Flat {
        id: u8,
        #[serde(flatten)]
        tagged: Internal,
    }

    #[serde(tag = "type")]
    enum Internal { Unit, Wrapped(Sparse), Struct { inner: Any } }

    #[serde(tag = "t", content = "c")]
    enum Adjacent { Unit, Newtype(Any), Tuple(Any, u8), Struct { inner: Any } }

    #[serde(untagged)]
    enum Untagged { Struct { inner: Any }, Tuple(Any, u8), Marker(Marker), Transparent(Transparent) }

    #[serde(transparent)]
    struct Transparent { text: String }
}

fn sparse() -> impl Strategy<Value = Sparse> {
    let text = || option::of("[a-c]{0,2}");
    (text(), text()).prop_map(|(full_name, email)| Sparse { full_name, email, cache: () })
}

fn leaf() -> impl Strategy<Value = Any> {
    let json = json!({ "a": [1, -2, 0.5, null, { "b": true }] });
    let plain = [Any::Nothing, Any::Marker(Marker), Any::Phantom(PhantomData), Any::Empty {}];
    prop_oneof![
        proptest::sample::select([&plain[..], &[Any::Json(json)]].concat()),
        any::<(u8, i64, i16, char)>().prop_map(|(a, b, c, d)| Any::Numbers(a, b, c.into(), d)),
        (any::<u128>(), 0..128).prop_map(|(wide, shift)| Any::Wide(wide >> shift)),
        ".{0,4}".prop_map(Any::Text),
        vec(any::<u8>(), 0..4).prop_map(Any::Blob),
        any::<(IpAddr, u16)>().prop_map(|(ip, port)| Any::Address(ip, (ip, port).into())),
        any::<u64>().prop_map(|nanos| Any::Span(Duration::from_nanos(nanos))),
        sparse().prop_map(Any::Sparse),
    ]
}

fn nested() -> impl Strategy<Value = Any> {
    leaf().prop_recursive(4, 16, 2, |any| {
        let internal = (any.clone(), sparse(), 0..4).prop_map(|(inner, sparse, pick)| match pick {
            0 => Internal::Unit,
            1 => Internal::Wrapped(sparse),
            _ => Internal::Struct { inner },
        });
        let wrapped = (any.clone(), 0..10).prop_map(|(inner, pick)| match pick {
            0 => Any::Adjacent(Adjacent::Unit.into()),
            1 => Any::Adjacent(Adjacent::Newtype(inner).into()),
            2 => Any::Adjacent(Adjacent::Tuple(inner, 1).into()),
            3 => Any::Adjacent(Adjacent::Struct { inner }.into()),
            4 => Any::Untagged(Untagged::Struct { inner }.into()),
            5 => Any::Untagged(Untagged::Tuple(inner, 1).into()),
            6 => Any::Untagged(Untagged::Marker(Marker).into()),
            7 => Any::Untagged(Untagged::Transparent(Transparent { text: "t".into() }).into()),
            8 => Any::Outcome(Ok(inner.into())),
            _ => Any::Outcome(Err(())),
        });
        let internal = internal.boxed();
        prop_oneof![
            1 => vec(any.clone(), 0..3).prop_map(Any::List),
            1 => btree_map(0..3_u32, any, 0..3).prop_map(Any::ByNumber),
            1 => internal.clone().prop_map(|tagged| Any::Flat(Flat { id: 1, tagged }.into())),
            1 => internal.prop_map(|internal| Any::Internal(internal.into())),
            4 => wrapped,
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_survives_json_survives_as_a_command_and_as_a_state(value in nested()) {
        let by_json = serde_json::to_vec(&value).and_then(|json| serde_json::from_slice(&json));
        prop_assume!(by_json.is_ok_and(|back: Any| back == value));
        prop_assert_eq!(&Encoding::Named.encode_command(&value, &mut Vec::new()), &Ok(value.clone()));
        let mut state = Vec::new();
        encode_state(&value, Encoding::Named, &mut state).unwrap();
        prop_assert_eq!(skim_state::<Any>(&mut &state[..]), Ok(()));
        prop_assert_eq!(decode_state(&mut &state[..]), Ok(value));
    }
}

#[test]
fn a_byte_string_takes_no_more_than_its_length_and_a_few_bytes() {
    let mut bytes = Vec::new();
    Encoding::Named.encode(&Any::Blob(vec![200; 100]), &mut bytes).unwrap();
    assert_eq!(bytes.len(), 109);
}

#[test]
fn a_field_that_goes_astray_is_told_from_a_map_in_another_order() {
    let sparse = Sparse { full_name: None, email: Some("e".into()), cache: () };
    let misread = Encoding::Compact.encode_command(&sparse, &mut Vec::new()).unwrap();
    assert!(misread.full_name.is_some() && !is_alike(&sparse, &misread));

    let map = || (0..50).map(|key| (key, key)).collect::<HashMap<u8, u8>>();
    assert!(is_alike(&map(), &map()));
}
