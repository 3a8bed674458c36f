target=thumbv6m-none-eabi
