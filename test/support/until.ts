/** Waits on a condition, where `expect.poll` cannot be used. */
export async function until(condition, what, timeoutMs = 40_000) {
  for (
    const deadline = Date.now() + timeoutMs;
    !(await condition());
    await new Promise((resolve) => setTimeout(resolve, 25))
  ) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
  }
}
