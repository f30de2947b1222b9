export enum Step {
  First,
  Second,
}
