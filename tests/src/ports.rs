//! The ways in which an agent can be joined to a module.

/// The module's ports that the agent is given.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Ports {
    /// `modem.port` alone.
    At,
    /// `modem.qmi` alone.
    Qmi,
    /// Both keys.
    Both,
}

impl Ports {
    /// Whether there is an AT port, and so a CS eCall has its MSD.
    pub fn has_at(self) -> bool {
        self != Self::Qmi
    }

    /// Whether QMI has the card, the bearers and the network's status.
    pub fn has_qmi(self) -> bool {
        self != Self::At
    }
}

/// Makes a test on AT, one on QMI and one on both from each function of a [`Ports`].
#[macro_export]
macro_rules! on_each_back_end {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn at() {
                super::$name($crate::Ports::At);
            }

            #[test]
            fn qmi() {
                super::$name($crate::Ports::Qmi);
            }

            #[test]
            fn both() {
                super::$name($crate::Ports::Both);
            }
        }
    )+};
}
