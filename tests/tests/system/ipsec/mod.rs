//! IMS security with real ESP (TS 33.203 7), in user-mode Linux.

mod far_end;
mod kernel;
mod link;
mod tap;

/// Makes a test that runs in user-mode Linux from each function.
macro_rules! in_guest {
    ($($name:ident),+ $(,)?) => {
        mod guest {$(
            #[test]
            fn $name() {
                ecall_tests::in_guest(concat!(module_path!(), "::", stringify!($name)), super::$name);
            }
        )+}
    };
}
use in_guest;
