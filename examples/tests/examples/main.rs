//! Runs each example against `ecall-sim`, and checks what the PSAP received.

#[cfg(test)]
mod c;
#[cfg(test)]
mod desk;
#[cfg(test)]
mod rust;
