/*
 * Print the instructions in a step. Under QEMU's -icount shift=0 an instruction takes a
 * nanosecond, and the board's SysTick counts down once every 40 of those.
 */

#include <stdint.h>
#include <stdio.h>

#include "servo.h"

#define STEPS 200

int main(void)
{
    static servo_state state;
    volatile uint32_t *const systick = (volatile uint32_t *)0xE000E010;
    servo_real gradient = 1e-3f, z = 0;
    uint32_t start;

    servo_init(&state, &z);
    systick[1] = 0xFFFFFF;
    systick[2] = 0;
    systick[0] = 5;
    while (systick[2] == 0) {
    }
    start = systick[2];
    for (int k = 0; k < STEPS; ++k) {
#ifdef SERVO_LOWEST
        servo_step(&state, &gradient, SERVO_LOWEST + (SERVO_HIGHEST - SERVO_LOWEST) * k / STEPS, &z);
#else
        servo_step(&state, &gradient, &z);
#endif
    }
    printf("%lu\n", (unsigned long)((start - systick[2]) * 40 / STEPS));
    return 0;
}
