//! The parameters that several routes share, as the OpenAPI document describes them.

use utoipa::IntoParams;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{ObjectBuilder, Required, Type};

use super::extract::MAX_KEY_BYTES;
use crate::app::MAX_TIMEOUT_SECONDS;

/// Declares a set of parameters that several routes share, for their attributes to name.
macro_rules! parameters {
    ($name:ident: $($parameter:expr),+) => {
        pub(super) struct $name;

        impl IntoParams for $name {
            fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
                vec![$($parameter),+]
            }
        }
    };
}

parameters!(Reading: timeout(), stale());
parameters!(Writing: timeout(), idempotency_key());
parameters!(Changing: timeout());
parameters!(User: named("user", "A user's name, in any letter case."));
parameters!(MemberName: named("name", "A member's name, in any letter case."));
parameters!(AppointmentId: named("id", "Its id, or its name."));
parameters!(PersonName: named("name", "A person's name, in any letter case."));

fn timeout() -> Parameter {
    let seconds = of(Type::Number).minimum(Some(0)).maximum(Some(MAX_TIMEOUT_SECONDS));
    parameter("timeout", ParameterIn::Query, seconds, "How many seconds to wait for a majority.")
}

fn stale() -> Parameter {
    let description = "With no majority, answer from the local copy rather than with 503.";
    parameter("stale", ParameterIn::Query, of(Type::Boolean), description)
}

fn idempotency_key() -> Parameter {
    let key = of(Type::String).min_length(Some(1)).max_length(Some(MAX_KEY_BYTES));
    let description = "A retry with the same key, at any node, gets the first answer.";
    parameter("Idempotency-Key", ParameterIn::Header, key, description)
}

fn named(name: &str, description: &str) -> Parameter {
    parameter(name, ParameterIn::Path, of(Type::String), description)
}

fn of(kind: Type) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(kind)
}

fn parameter(
    name: &str,
    place: ParameterIn,
    schema: ObjectBuilder,
    description: &str,
) -> Parameter {
    let required = if place == ParameterIn::Path { Required::True } else { Required::False };
    ParameterBuilder::new()
        .name(name)
        .parameter_in(place)
        .required(required)
        .schema(Some(schema))
        .description(Some(description))
        .build()
}
