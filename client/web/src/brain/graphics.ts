type Graphics = "card" | "software" | "none";

const SOFTWARE = /swiftshader|llvmpipe|softpipe|basic render|software/i;

let known: Graphics | undefined;

/** What would draw WebGL 2 here. */
export function graphics(): Graphics {
  known ??= probe();
  return known;
}

function probe(): Graphics {
  const gl = document.createElement("canvas").getContext("webgl2");
  if (!gl) return "none";
  const names = gl.getExtension("WEBGL_debug_renderer_info");
  const renderer = gl.getParameter(names?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER);
  gl.getExtension("WEBGL_lose_context")?.loseContext();
  return SOFTWARE.test(renderer) ? "software" : "card";
}
