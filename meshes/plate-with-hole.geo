// The square (-1, 1)^2 without the disk of radius 0.4, in curved triangles.
// gmsh -2 plate-with-hole.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2};
Disk(2) = {0, 0, 0, 0.4};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

hole() = Curve In BoundingBox{-0.5, -0.5, -1, 0.5, 0.5, 1};
outer() = Curve{:};
outer() -= hole();
Physical Curve("outer", 1) = outer();
Physical Curve("hole", 2) = hole();
Physical Surface("plate", 1) = {3};

Mesh.MeshSizeMax = 0.3;
Mesh.MeshSizeFromCurvature = 12;
Mesh.ElementOrder = 2;
