//! JSON for the package's TypeScript.

/// The text of an object with these members. `serde_json::json!` would bring all the code of `Value` into the module.
macro_rules! json_object {
    ($($key:literal: $value:expr),+ $(,)?) => {{
        let members = [$(format!("{:?}:{}", $key, serde_json::to_string(&$value).expect("it serialises"))),+];
        format!("{{{}}}", members.join(","))
    }};
}

pub(crate) use json_object;
