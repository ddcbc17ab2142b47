"""Numbers below 1e-308 count as zero while a kernel runs.

A dying compartment decays into that range, where x86 processors are many times slower. ARM's are not.
"""

import platform

_FLUSH = 0x8040  # MXCSR's flush-to-zero and denormals-are-zero
_ARGUMENTS = "ptr %arrays, ptr %scratch, i64 %tiles"
_DECLARED = """
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
"""
_BEFORE = f"""
%found = alloca i32
%wanted = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %found)
%mode = load i32, ptr %found
%flushed = or i32 %mode, {_FLUSH}
store i32 %flushed, ptr %wanted
call void @llvm.x86.sse.ldmxcsr(ptr %wanted)
"""
_AFTER = "call void @llvm.x86.sse.ldmxcsr(ptr %found)"


def flushing(name: str, body: str) -> str:
    """The LLVM text of a function that calls `body` so, and then gives the thread its mode back."""
    declared, before, after = (_DECLARED, _BEFORE, _AFTER) if platform.machine() == "x86_64" else ("", "", "")
    call = f"call void @{body}({_ARGUMENTS})"
    return "\n".join(
        [declared, f"define void @{name}({_ARGUMENTS}) nounwind {{", before, call, after, "ret void", "}"]
    )
