//! What is known of each setting beside its value, and the macro that takes it all from one line.

use crate::Mode;

/// How files and flags say that a setting has no value of its own.
pub const UNSET: &str = "unset";

/// One setting, as flags, files, resumes and sweeps must know it.
#[derive(Clone, Copy)]
pub struct Definition {
    /// Its name in files and code. Its flag has dashes for underscores.
    pub key: &'static str,
    /// The part of the help that lists it.
    pub heading: &'static str,
    /// What it does.
    pub help: &'static str,
    /// A name for its value such as `N`, its choices such as `m31|p16`, or nothing for a bare flag.
    pub value: &'static str,
    /// Another name of its flag.
    pub alias: Option<&'static str>,
    /// Whether a resume may change it, since it changes neither the model nor its storage.
    pub is_free: bool,
    /// Whether a resume may change it although that changes the model. Some such have conditions.
    pub is_adjustable: bool,
    /// Whether it may be raised when a stored run goes on under a guarded cluster's rules.
    pub is_defence: bool,
    /// The modes in which it changes anything. A sweep's cells share their runs in the others.
    pub modes: &'static [Mode],
}

impl Definition {
    pub(super) const fn new(
        key: &'static str,
        heading: &'static str,
        help: &'static str,
        value: &'static str,
    ) -> Self {
        Self {
            key,
            heading,
            help,
            value,
            alias: None,
            is_free: false,
            is_adjustable: false,
            is_defence: false,
            modes: &Mode::ALL,
        }
    }

    pub(super) const fn alias(self, alias: &'static str) -> Self {
        Self { alias: Some(alias), ..self }
    }

    pub(super) const fn free(self) -> Self {
        Self { is_free: true, ..self }
    }

    pub(super) const fn adjustable(self) -> Self {
        Self { is_adjustable: true, ..self }
    }

    pub(super) const fn defence(self) -> Self {
        Self { is_defence: true, ..self }
    }

    pub(super) const fn only_in(self, modes: &'static [Mode]) -> Self {
        Self { modes, ..self }
    }
}

/// Makes `Settings` of lines `key: type = default, "VALUE" if [check] [, option()]…;` under headings. A
/// check is a function that gives the rule that a value breaks, and an option is a method of [`Definition`].
macro_rules! settings {
    ($($heading:literal { $(
        $(#[doc = $help:literal])+
        $key:ident: $type:ty = $default:expr, $value:literal $(if [$check:expr])? $(, $option:ident($($argument:expr)?))*;
    )+ })+) => {
        /// The settings of a run. Start from the default and assign to its fields.
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Settings {
            $($($(#[doc = $help])+ pub $key: $type,)+)+
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($($key: $default,)+)+ }
            }
        }

        impl Settings {
            /// Every setting, in the order of the help.
            #[doc(hidden)]
            pub const DEFINITIONS: &[$crate::Definition] = &[$($(
                $crate::Definition::new(stringify!($key), $heading, concat!($($help),+), $value)
                    $(.$option($($argument)?))*,
            )+)+];

            /// Gives the setting of this `key` a `value` from a file or a flag.
            #[doc(hidden)]
            pub fn set<'de, D: serde::Deserializer<'de>>(&mut self, key: &str, value: D) -> Result<(), D::Error> {
                match key {
                    $($(stringify!($key) => self.$key = serde::Deserialize::deserialize(value)?,)+)+
                    _ => return Err(serde::de::Error::custom("there is no such setting")),
                }
                Ok(())
            }

            pub(super) fn check_each(&self) -> Result<(), Error> {
                $($($(super::ranges::check(stringify!($key), self.$key, $check)?;)?)+)+
                Ok(())
            }
        }
    };
}

pub(super) use settings;
