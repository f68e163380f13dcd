/** Input whose tokens do not follow from its bytes. */
export interface Media {
  /** `packed` is in the request, such as a PDF. `linked` is only pointed to. */
  kind: 'image' | 'packed' | 'linked';
  /** The turn that has it, or -1. */
  turn: number;
  /** Of the request, which an image's tokens replace. */
  bytes: number;
  /** Set for an image that is only pointed to. */
  isRemote?: boolean;
}

export interface InputSize {
  /** No provider counts more tokens for what the request shows, beside what it adds itself. */
  bound: number;
  estimate: number;
  media?: readonly Media[];
  /** In a batch: the lines with input whose size nothing shows. */
  unseenLines?: number;
}
