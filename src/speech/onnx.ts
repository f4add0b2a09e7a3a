/** The part of onnxruntime-web that is used. It is loaded from the cache, and so has no types of its own. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

export interface Tensor {
  readonly data: Float32Array;
}

export interface Model {
  readonly inputNames: readonly string[];
  run<Output extends string>(inputs: Readonly<Record<string, Tensor>>): Promise<Record<Output, Tensor>>;
}

export interface Onnx {
  load(file: string): Promise<Model>;
  floats(data: Float32Array, shape: readonly number[]): Tensor;
  integer(value: number, shape: readonly number[]): Tensor;
  flag(value: boolean): Tensor;
}

export async function loadOnnx(folder: string): Promise<Onnx> {
  const ort = await import(pathToFileURL(join(folder, 'ort.wasm.bundle.min.mjs')).href);
  Object.assign(ort.env.wasm, { numThreads: 1, wasmBinary: readFileSync(join(folder, 'ort-wasm-simd-threaded.wasm')) });
  return {
    load: (file) => ort.InferenceSession.create(readFileSync(file)),
    floats: (data, shape) => new ort.Tensor('float32', data, shape),
    integer: (value, shape) => new ort.Tensor('int64', BigInt64Array.of(BigInt(value)), shape),
    flag: (value) => new ort.Tensor('bool', [value], [1]),
  };
}
