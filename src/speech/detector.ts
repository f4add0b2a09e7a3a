/** Silero's voice activity detector. */
import { join } from 'node:path';
import type { Onnx } from './onnx.js';

/** 32 ms at 8 kHz. */
export const FRAME = 256;
/** The model is also shown the end of the frame before. */
const CONTEXT = 32;

/** Takes one caller's frames in order, and resolves to the probability that each is speech. */
export type Detector = (frame: Int16Array) => Promise<number>;

export async function loadDetector(onnx: Onnx, folder: string): Promise<() => Detector> {
  const model = await onnx.load(join(folder, 'silero_vad_v5.onnx'));
  const sr = onnx.integer(8000, []);
  return () => {
    const window = new Float32Array(CONTEXT + FRAME);
    let state = onnx.floats(new Float32Array(2 * 128), [2, 1, 128]);
    return async (frame) => {
      window.copyWithin(0, FRAME).set(
        Float32Array.from(frame, (sample) => sample / 32768),
        CONTEXT,
      );
      const { output, stateN } = await model.run<'output' | 'stateN'>({
        input: onnx.floats(window, [1, window.length]),
        state,
        sr,
      });
      state = stateN;
      return output.data[0] ?? 0;
    };
  };
}
