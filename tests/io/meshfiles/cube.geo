// The unit cube, from which Gmsh wrote the cube-*.msh.gz files in this folder, in orders 2 to 5.
// Their names tell the shape, the format, and whether Mesh.SecondOrderIncomplete or
// Mesh.SaveParametric was set.
DefineConstant[shape = 0];  // 0: tetrahedra, 1: wedges, 2: hexahedra
Point(1) = {0, 0, 0};
Extrude {1, 0, 0} {Point{1}; Layers{1};}
If (shape == 2)
  Extrude {0, 1, 0} {Curve{1}; Layers{2}; Recombine;}
Else
  Extrude {0, 1, 0} {Curve{1}; Layers{1};}
EndIf
If (shape == 0)
  Extrude {0, 0, 1} {Surface{5}; Layers{1};}
Else
  Extrude {0, 0, 1} {Surface{5}; Layers{1}; Recombine;}
EndIf
Physical Surface("floor", 7) = {5};
Physical Surface("all", 8) = Surface{:};
Physical Volume("steel", 1) = {1};
Physical Volume("body", 2) = {1};
