// Loaded into the server under test: on SIGUSR2 it collects garbage and reports its heap.
process.on('SIGUSR2', () => {
  globalThis.gc();
  globalThis.gc();
  console.error(`heap ${process.memoryUsage().heapUsed}`);
});
