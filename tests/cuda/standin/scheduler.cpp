// Runs a kernel over its grid, one thread at a time.
//
// Threads that wait for each other are fibers. Each is started once by makecontext and from then on
// switched by _longjmp, which unlike swapcontext makes no system call.
#undef _FORTIFY_SOURCE  // it forbids jumps between stacks
#include <setjmp.h>
#include <ucontext.h>

struct Index {
    unsigned x, y, z;
};
Index threadIdx, blockIdx, blockDim, gridDim;

namespace standin {

alignas(256) char dynamic_shared[48 << 10];

namespace {

constexpr unsigned MOST_THREADS = 1024, WARP = 32;
enum State { UNBORN, DONE, READY, AT_BARRIER };

struct Fiber {
    State state;
    jmp_buf resume;
    alignas(16) char stack[64 << 10];
};
Fiber fibers[MOST_THREADS], *current;
jmp_buf scheduler;
void (*kernel)(void**);
void** kernel_arguments;

Index unravel(unsigned flat, Index size) {
    return {flat % size.x, flat / size.x % size.y, flat / size.x / size.y};
}

void pause(State state) {
    current->state = state;
    if (!_setjmp(current->resume)) _longjmp(scheduler, 1);
}

void live() {
    for (;;) {
        pause(DONE);
        kernel(kernel_arguments);
    }
}

void start(Fiber& fiber) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    context.uc_link = nullptr;
    makecontext(&context, live, 0);
    current = &fiber;
    if (!_setjmp(scheduler)) setcontext(&context);
}

void advance(unsigned thread) {
    threadIdx = unravel(thread, blockDim);
    current = &fibers[thread];
    if (!_setjmp(scheduler)) _longjmp(current->resume, 1);
}

// Takes turns until each thread of a warp is done or at the block's barrier.
void run_warp(unsigned first, unsigned end) {
    for (bool moved = true; moved;) {
        moved = false;
        for (unsigned thread = first; thread < end; thread++) {
            if (fibers[thread].state != READY) continue;
            advance(thread);
            moved = true;
        }
    }
}

bool release(unsigned threads, State waiting) {
    bool any = false;
    for (unsigned thread = 0; thread < threads; thread++) {
        if (fibers[thread].state != waiting) continue;
        fibers[thread].state = READY;
        any = true;
    }
    return any;
}

void run_together(unsigned threads) {
    for (unsigned thread = 0; thread < threads; thread++)
        if (fibers[thread].state == UNBORN) start(fibers[thread]);
    release(threads, DONE);
    do {
        for (unsigned first = 0; first < threads; first += WARP)
            run_warp(first, first + WARP < threads ? first + WARP : threads);
    } while (release(threads, AT_BARRIER));
}

// Last thread first, so that a kernel which counts on the host's order of lanes fails.
void run_apart(unsigned threads) {
    for (unsigned thread = threads; thread--;) {
        threadIdx = unravel(thread, blockDim);
        kernel(kernel_arguments);
    }
}

}  // namespace

void wait_for_warp() { pause(READY); }
void wait_for_block() { pause(AT_BARRIER); }

void run_grid(const unsigned* shape, void (*thread)(void**), void** arguments, bool cooperates) {
    gridDim = {shape[0], shape[1], shape[2]};
    blockDim = {shape[3], shape[4], shape[5]};
    kernel = thread;
    kernel_arguments = arguments;
    for (unsigned block = 0; block < gridDim.x * gridDim.y * gridDim.z; block++) {
        blockIdx = unravel(block, gridDim);
        (cooperates ? run_together : run_apart)(blockDim.x * blockDim.y * blockDim.z);
    }
}

}  // namespace standin
